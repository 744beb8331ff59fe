//! What a release stored must open in every later one. The files in tests/formats are never regenerated; a new format
//! gets a new folder.

use crate::support::*;

const SAMPLES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/formats/1");

/// The state that format 1 was left in, with its journal's clock moved to now.
fn format_1() -> World {
    let world = World::with_journal_file()
        .with("BC_PROFILE", "sample")
        .with("BC_COMPANY", "");
    for file in [
        "policy.toml",
        "profiles/sample.toml",
        "totp.json",
        "frozen.json",
    ] {
        world.write(
            &format!("state/{file}"),
            std::fs::read(format!("{SAMPLES}/{file}")).unwrap(),
        );
    }
    let database = world.database();
    database
        .execute_batch(&std::fs::read_to_string(format!("{SAMPLES}/journal.sql")).unwrap())
        .unwrap();
    let age: i64 = database
        .query_row(
            "SELECT ? - max(at) FROM writes",
            [jiff::Timestamp::now().as_millisecond()],
            |row| row.get(0),
        )
        .unwrap();
    for (table, column) in [
        ("writes", "at"),
        ("writes", "settle_after"),
        ("results", "at"),
        ("ledger", "at"),
        ("steps", "at"),
        ("approvals", "lapses"),
    ] {
        database
            .execute(
                &format!("UPDATE {table} SET {column} = {column} + ?"),
                [age],
            )
            .unwrap();
    }
    world
}

#[test]
fn a_journal_profile_policy_and_freeze_of_format_1() {
    let world = format_1();
    assert_eq!(
        world.run(&["journal", "verify"]).exits(0).json()["entries"],
        13
    );
    let host = world.host();
    let status = host.status();
    assert_eq!(
        json!([
            status["budgets"][0]["spent"],
            status["openApprovals"][0]["amount"],
            status["frozen"]
        ]),
        json!(["130", "900.00 USD", true])
    );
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
        world.run(&["batch", "list"]).exits(0).json()[0]["state"],
        "completed"
    );
    assert_has(
        world.run(&["approvals", "enroll"]).exits(3).stderr,
        "authenticator app",
    );
    assert_eq!(world.writes_seen(), 0);
}

#[test]
fn a_journal_of_format_1_is_reported_replayed_and_restored() {
    let world = format_1();
    let first = world.run(&["journal", "show", "1"]).exits(0).json();
    let month = &text(&first["started_at"])[..7];
    let report = world
        .run(&["journal", "report", "--month", month])
        .exits(0)
        .json();
    assert_eq!(
        report["writes"][0]["summary"],
        "Created vendor payment, Notional Timber, 10.00 USD"
    );
    assert_eq!(list(&report["unsettled"]).len(), 1);

    let draft = world.write(
        "draft.toml",
        "version = 1\ncurrency = 'USD'\nlimits.per_call = 15",
    );
    let replay = world.run(&["policy", "replay", &draft]).exits(0).json();
    assert_eq!(replay["differences"][0]["code"], "EXCEEDS_SINGLE_LIMIT");

    let backup = world
        .run(&["journal", "backup", "backup.sqlite"])
        .exits(0)
        .json();
    std::fs::remove_file(world.path("state/journal.sqlite")).unwrap();
    world.run(&["journal", "restore", "backup.sqlite"]).exits(0);
    world
        .run(&["journal", "verify", "--head", text(&backup["head"])])
        .exits(0);
    let status = world.host().status();
    assert_eq!(status["budgets"][0]["spent"], "130");
    assert_eq!(list(&status["unknownOutcomes"]).len(), 1);
}

#[test]
fn a_freeze_of_one_agent_of_format_1() {
    let world = World::with_journal_file();
    for file in std::fs::read_dir(format!("{SAMPLES}/frozen")).unwrap() {
        let file = file.unwrap();
        let name = format!("state/frozen/{}", file.file_name().display());
        world.write(&name, std::fs::read(file.path()).unwrap());
    }
    assert_has(
        world
            .run(&["call", VENDOR, "--agent", "intern"])
            .exits(8)
            .stderr,
        "Under review",
    );
}

#[test]
fn tokens_and_pins_of_format_1() {
    let world = World::with_journal_file()
        .with("BC_SANDBOX", "1")
        .policy("access.pin_tools = true");
    for entry in ["tokens", "pins"]
        .into_iter()
        .flat_map(|folder| std::fs::read_dir(format!("{SAMPLES}/sandbox/{folder}")).unwrap())
    {
        let path = entry.unwrap().path();
        world.write(
            &format!("state/{}", path.strip_prefix(SAMPLES).unwrap().display()),
            std::fs::read(&path).unwrap(),
        );
    }
    assert_eq!(
        world.run(&["status"]).exits(0).json()["account"]["name"],
        "sample.user@sandbox.example"
    );
    world
        .run(&["call", CUSTOMERS, "--ConfigurationName", "Dynamic"])
        .exits(0);
}

#[test]
fn a_newer_freeze_or_authenticator_is_left_as_it_is() {
    let world = World::with_journal_file();
    let newer = r#"{"version": 2, "secret": "AAAAAAAA"}"#;
    let files = ["state/frozen.json", "state/totp.json"].map(|name| world.write(name, newer));
    world.run(&["freeze"]).exits(0);
    assert_has(
        world
            .run(&["approvals", "enroll", "--code", "000000"])
            .exits(3)
            .stderr,
        "newer",
    );
    assert_eq!(
        files.map(|file| std::fs::read_to_string(file).unwrap()),
        [newer; 2]
    );
}
