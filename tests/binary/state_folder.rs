//! One state for a user. The terminal has `XDG_DATA_HOME`, and the host does not pass it on.

use std::{fs, path::PathBuf, process::Stdio};

use crate::{journal_file::released_journal, support::*};

const SAMPLES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/formats/1");
const FORMER: &str = "data/bc-mcp-proxy";
const USUAL: &str = ".local/share/bc-mcp-proxy";

fn world() -> World {
    World::with_journal_file()
        .with("BC_STATE_DIR", "")
        .policy("limits.total = 5000")
}

fn in_terminal(world: &World, args: &[&str]) -> Run {
    let output = world
        .command(args)
        .env("XDG_DATA_HOME", world.path("data"))
        .output()
        .unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    Run {
        code: output.status.code().unwrap(),
        stdout: text(output.stdout),
        stderr: text(output.stderr),
    }
}

/// Fills the former folder as version 0.1.0 left it. Returns its journal, open.
fn released_state(world: &World) -> rusqlite::Connection {
    let sandbox = [
        "sandbox/pins/42136642ffb98ff99c54.json",
        "sandbox/tokens/tokens-eeb00a440fbf15627e03.json",
    ];
    for file in [
        "policy.toml",
        "profiles/sample.toml",
        "totp.json",
        "frozen.json",
    ]
    .into_iter()
    .chain(sandbox)
    {
        world.write(
            &format!("{FORMER}/{file}"),
            fs::read(format!("{SAMPLES}/{file}")).unwrap(),
        );
    }
    released_journal(&world.path(FORMER).join("journal.sqlite"))
}

fn keyed(key: &str, amount: u32) -> Value {
    plus(payment("V100", amount), json!({"_idempotencyKey": key}))
}

fn kept_original(world: &World) -> PathBuf {
    let entries = fs::read_dir(world.path("data"))
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let kept: Vec<PathBuf> = entries.filter(|path| !path.is_symlink()).collect();
    assert_eq!(kept.len(), 1, "{kept:?}");
    kept[0].clone()
}

#[track_caller]
fn assert_host_has_the_released_state(world: &World, host: &Host, spent: &str) {
    let status = host.status();
    assert_eq!(status["budgets"][0]["spent"], spent);
    assert_eq!(status["openApprovals"][0]["amount"], "900.00 USD");
    assert_eq!(status["frozen"], true);

    // The stored calls name no journal, and a repeat must match them.
    let replayed = host
        .call(
            PAY,
            json!({"vendorNumber": "V100", "amount": 10, "_idempotencyKey": "first"}),
        )
        .ok();
    assert_eq!(
        json!([replayed.envelope()["replayed"], replayed.data()["amount"]]),
        json!([true, 10])
    );
    host.call(PAY, json!({"vendorNumber": "V200", "amount": 20}))
        .is("OUTCOME_UNKNOWN");

    assert_eq!(
        world
            .run(&["batch", "list", "--profile", "sample"])
            .exits(0)
            .json()[0]["state"],
        "completed"
    );
    assert_has(
        world.run(&["approvals", "enroll"]).exits(3).stderr,
        "authenticator app",
    );
    let sandbox = world.run(&["status", "--sandbox"]).exits(0).json();
    assert_eq!(sandbox["account"]["name"], "sample.user@sandbox.example");
    world.run(&["journal", "verify"]).exits(0);
}

#[test]
fn a_freeze_in_the_terminal_stops_the_host() {
    let world = world();
    let host = world.host();
    in_terminal(&world, &["freeze"]).exits(0);
    host.call(PAY, payment("V100", 1)).is("FROZEN");
    assert!(!world.path("data").exists());
}

#[test]
fn released_state_that_is_only_in_the_former_folder_reaches_the_host() {
    let world = world();
    drop(released_state(&world));
    in_terminal(&world, &["status", "--profile", "sample"]).exits(0);
    assert_host_has_the_released_state(&world, &world.host(), "130");
    assert_eq!(world.writes_seen(), 0);
}

#[test]
fn two_folders_become_one_once_while_a_proxy_runs() {
    let world = world();
    let host = world.host();
    host.call(PAY, keyed("second", 7)).ok();
    drop(released_state(&world));
    world.write(&format!("{USUAL}/profiles/sample.toml"), "version = 1");
    let files = ["journal.sqlite", "journal.sqlite-wal"];
    let before = files.map(|name| fs::read(world.path(FORMER).join(name)).unwrap());

    let runs: Vec<Run> = std::thread::scope(|scope| {
        let started = [(); 3].map(|()| scope.spawn(|| in_terminal(&world, &["status"]).exits(0)));
        started.into_iter().map(|run| run.join().unwrap()).collect()
    });
    assert_eq!(
        runs.iter()
            .filter(|run| run.stderr.contains("was merged into"))
            .count(),
        1
    );

    assert!(files.map(|name| fs::read(kept_original(&world).join(name)).unwrap()) == before);
    assert_eq!(
        fs::canonicalize(world.path(FORMER)).unwrap(),
        fs::canonicalize(world.path(USUAL)).unwrap()
    );
    assert_host_has_the_released_state(&world, &host, "137");
    assert_eq!(
        host.call(PAY, keyed("second", 7)).ok().envelope()["replayed"],
        true
    );
    world
        .run(&["status", "--profile", "sample-merged"])
        .exits(0);

    let moved = world.run(&["journal", "show", "fb6a951b"]).exits(0).json();
    let by_number = world
        .run(&["journal", "show", &moved["audit_log_offset"].to_string()])
        .exits(0)
        .json();
    assert_eq!(by_number["invocation_id"], moved["invocation_id"]);
    let merged =
        rusqlite::Connection::open(world.path(".local/share/bc-mcp-proxy/journal.sqlite")).unwrap();
    merged
        .execute("UPDATE writes SET settle_after = 0", [])
        .unwrap();
    world
        .run(&["journal", "resolve", "fb6a951b", "--not-committed"])
        .exits(0);
    assert_eq!(host.status()["budgets"][0]["spent"], "117");
    assert_eq!(world.writes_seen(), 1);
}

#[test]
fn a_broken_chain_stays_broken_and_its_keys_still_count() {
    for (damage, problem) in [
        (
            "UPDATE entries SET body = replace(body, 'Sample', 'Simple') WHERE n = 9",
            "was edited",
        ),
        ("DELETE FROM entries WHERE n = 3", "was removed"),
        ("DELETE FROM entries WHERE n = 13", "was removed"),
        ("DELETE FROM writes WHERE n = 9", "no longer matches"),
    ] {
        let world = world();
        world.host().call(PAY, payment("V100", 7)).ok();
        released_state(&world).execute_batch(damage).unwrap();
        assert_has(
            in_terminal(&world, &["journal", "verify"]).exits(1).stderr,
            problem,
        );
        let repeat = json!({"vendorNumber": "V100", "amount": 10, "_idempotencyKey": "first"});
        assert_eq!(
            world.host().call(PAY, repeat).ok().envelope()["replayed"],
            true
        );
    }
}

#[test]
fn a_folder_that_began_as_a_copy_is_not_counted_twice() {
    let world = world();
    let former = world.path(FORMER).to_string_lossy().into_owned();
    let pay = |args: &[&str], key, amount| {
        let host = world.host_with(args, json!({}));
        let paid = host.call(PAY, keyed(key, amount)).ok();
        host.close();
        paid.envelope()["replayed"] == true
    };
    pay(&[], "both", 1);
    world.write(
        &format!("{FORMER}/journal.sqlite"),
        fs::read(world.path(USUAL).join("journal.sqlite")).unwrap(),
    );
    pay(&[], "usual", 20);
    pay(&["--state-dir", &former], "former", 300);

    assert_eq!(
        in_terminal(&world, &["status"]).exits(0).json()["budgets"][0]["spent"],
        "321"
    );
    assert!(pay(&[], "both", 1) && pay(&[], "usual", 20) && pay(&[], "former", 300));
    world.run(&["journal", "verify"]).exits(0);
}

#[test]
fn an_interrupted_merge_holds_writes_back_until_any_start_finishes_it() {
    let world = world();
    let host = world.host();
    host.call(PAY, payment("V100", 7)).ok();
    drop(released_state(&world));

    // This is how things stand between moving the folder and committing the merged journal.
    let kept = world.path("data/kept");
    fs::rename(world.path(FORMER), &kept).unwrap();
    let plan = json!({"former": world.path(FORMER), "kept": kept}).to_string();
    world.write(&format!("{USUAL}/merging.json"), &plan);
    assert_has(
        &host
            .call(PAY, payment("V100", 8))
            .is("FEATURE_DISABLED")
            .error()["message"],
        "being merged",
    );
    assert_has(world.run(&["status"]).exits(0).stderr, "was merged into");

    // And this is how they stand just after the commit.
    world.write(&format!("{USUAL}/merging.json"), &plan);
    world.run(&["status"]).exits(0);
    assert_host_has_the_released_state(&world, &host, "137");
    assert!(world.path(FORMER).is_symlink());
}

#[test]
fn a_write_on_its_way_delays_the_merge_but_not_a_freeze() {
    let world = world();
    world.host().call(PAY, payment("V100", 7)).ok();
    let sender = world.host_with(
        &["--state-dir", &world.path(FORMER).to_string_lossy()],
        json!({}),
    );
    world.fault(json!({"kind": "delay_after", "on": "write", "ms": 600_000}));
    sender.begin(PAY, keyed("on its way", 20));
    eventually("the write is sent", || world.writes_seen() == 2);

    assert_has(
        in_terminal(&world, &["freeze"]).exits(0).stderr,
        "is sending a write",
    );
    assert!(!world.path(FORMER).is_symlink());
    assert_eq!(
        json!([sender.status()["frozen"], world.host().status()["frozen"]]),
        json!([true, true])
    );

    let mut waiting = world.command(&["unfreeze"]);
    let waiting = waiting
        .env("XDG_DATA_HOME", world.path("data"))
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    let waiting = waiting.spawn().unwrap();
    sender.kill();
    assert!(waiting.wait_with_output().unwrap().status.success());
    assert_eq!(world.host().status()["budgets"][0]["spent"], "27");
}

#[test]
fn a_former_journal_that_cannot_be_read_is_reported_and_left_alone() {
    let world = world();
    world.run(&["freeze"]).exits(0);
    let damaged = world.write(
        &format!("{FORMER}/journal.sqlite"),
        "not a database".repeat(400),
    );
    assert_has(
        in_terminal(&world, &["status"]).exits(6).stderr,
        "is damaged",
    );
    assert_eq!(
        fs::read_to_string(damaged).unwrap(),
        "not a database".repeat(400)
    );
    in_terminal(&world, &["status", "--state-dir", "elsewhere"]).exits(0);
}
