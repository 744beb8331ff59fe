//! `journal.sqlite` is whole by itself, and ordinary handling of it loses nothing.

use std::{
    fs,
    os::unix::fs::PermissionsExt,
    path::Path,
    process::{Command, Stdio},
};

use rusqlite::{Connection, config::DbConfig};

use crate::support::*;

const FILE: &str = "state/journal.sqlite";

fn pay(host: &Host, amount: u32) -> Outcome {
    host.call(
        PAY,
        plus(
            payment("V100", amount),
            json!({"_idempotencyKey": format!("key-{amount}")}),
        ),
    )
    .ok()
}

fn pay_and_exit(world: &World, amount: u32) -> bool {
    let host = world.host();
    let replayed = pay(&host, amount).envelope()["replayed"] == true;
    host.close();
    replayed
}

fn side_files(world: &World) -> Vec<String> {
    let endings = ["-wal", "-shm", "-journal"].into_iter();
    endings
        .filter(|ending| world.path(&format!("{FILE}{ending}")).exists())
        .map(Into::into)
        .collect()
}

/// Copies the one file into an empty folder, and lists the writes that are in the copy.
fn writes_in_a_copy(world: &World) -> usize {
    let copy = World::with_journal_file();
    copy.write(FILE, fs::read(world.path(FILE)).unwrap());
    copy.run(&["journal", "verify"]).exits(0);
    copy.journal().len()
}

/// Leaves the journal as version 0.1.0 does: the file itself is empty, and everything is in the log beside it.
pub fn released_journal(file: &Path) -> Connection {
    fs::create_dir_all(file.parent().unwrap()).unwrap();
    let database = Connection::open(file).unwrap();
    database
        .set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)
        .unwrap();
    database
        .execute_batch(include_str!("../formats/1/journal.sql"))
        .unwrap();

    let now = jiff::Timestamp::now().as_millisecond();
    let age: i64 = database
        .query_row("SELECT ? - max(at) FROM writes", [now], |row| row.get(0))
        .unwrap();
    for place in [
        "writes.at",
        "writes.settle_after",
        "results.at",
        "ledger.at",
        "steps.at",
        "approvals.lapses",
    ] {
        let (table, column) = place.split_once('.').unwrap();
        database
            .execute(
                &format!("UPDATE {table} SET {column} = {column} + ?"),
                [age],
            )
            .unwrap();
    }
    assert_eq!(fs::metadata(file).unwrap().len(), 4096);
    database
}

#[test]
fn a_restored_copy_of_the_one_file_does_not_pay_again() {
    let world = World::with_journal_file();
    assert!(!pay_and_exit(&world, 1));
    assert_eq!(side_files(&world), [""; 0]);

    let backup = fs::read(world.path(FILE)).unwrap();
    fs::remove_dir_all(world.path("state")).unwrap();
    world.write(FILE, backup);
    assert!(pay_and_exit(&world, 1));
    assert_eq!(world.writes_seen(), 1);
}

#[test]
fn a_signal_waits_for_the_commit_that_is_under_way() {
    let world = World::with_journal_file();

    // A script's background job ignores SIGINT, and so does every process that it starts.
    let ignores_interrupt = Command::new("sh")
        .args(["-c", "kill -INT $$"])
        .status()
        .unwrap()
        .success();
    let interrupt = if ignores_interrupt { "TERM" } else { "INT" };

    for (round, signal) in (0..).zip(["TERM", interrupt, "TERM", "TERM"]) {
        let host = world.host();
        let calls: Vec<u64> = (1..40)
            .map(|amount| host.begin(PAY, payment("V100", round * 100 + amount)))
            .collect();
        host.end(calls[0]).ok();
        Command::new("sh")
            .args(["-c", &format!("kill -{signal} {}", host.pid())])
            .status()
            .unwrap();
        while host.try_take(|_| true).is_some() {}

        assert_eq!(side_files(&world), [""; 0], "after SIG{signal}");
        assert!(writes_in_a_copy(&world) >= world.writes_seen());
    }
}

#[test]
fn a_kill_between_transactions_leaves_the_intent_in_the_file() {
    let world = World::with_journal_file();
    let host = world.host();
    world.fault(json!({"kind": "delay_after", "on": "write", "ms": 600_000}));
    host.begin(PAY, payment("V100", 1));
    eventually("the write is sent", || world.writes_seen() == 1);
    host.kill();
    assert_eq!(writes_in_a_copy(&world), 1);
}

#[test]
fn the_log_of_another_journal_is_not_replayed_onto_a_restored_file() {
    let world = World::with_journal_file();
    pay_and_exit(&world, 1);
    let backup = fs::read(world.path(FILE)).unwrap();
    fs::remove_file(world.path(FILE)).unwrap();
    drop(released_journal(&world.path(FILE)));

    world.write(FILE, backup);
    assert_eq!(world.journal().len(), 1);
    assert!(pay_and_exit(&world, 1));
    assert_has(world.stored(), "fe97b373-3ffd-4aad-ab39-b7bb9b47c82d");
}

/// What a commit that was cut short leaves: a changed file, and the rollback journal that undoes the change.
fn interrupt_a_commit(world: &World) {
    let database = world.database();
    // Without syncs SQLite marks the rollback journal as valid from the start.
    let change = "PRAGMA synchronous = OFF; BEGIN; PRAGMA user_version = 1; UPDATE entries SET body = 'torn'";
    database.execute_batch(change).unwrap();
    let rollback = fs::read(world.path("state/journal.sqlite-journal")).unwrap();
    database.execute_batch("COMMIT").unwrap();
    world.write("state/journal.sqlite-journal", rollback);
}

#[test]
fn an_interrupted_commit_is_undone_in_its_own_file_only() {
    let world = World::with_journal_file();
    pay_and_exit(&world, 1);
    let backup = fs::read(world.path(FILE)).unwrap();
    pay_and_exit(&world, 2);

    interrupt_a_commit(&world);
    world.run(&["journal", "verify"]).exits(0);
    assert_eq!(world.journal().len(), 2);

    interrupt_a_commit(&world);
    world.write(FILE, &backup);
    world.run(&["journal", "verify"]).exits(0);
    assert!(fs::read(world.path(FILE)).unwrap() == backup);
}

#[test]
fn a_released_journal_is_converted_by_any_command_that_reads_it() {
    let world = World::with_journal_file();
    drop(released_journal(&world.path(FILE)));
    world.run(&["status"]).exits(0);
    assert_eq!(side_files(&world), [""; 0]);
    assert_eq!(writes_in_a_copy(&world), 5);
}

#[test]
fn the_file_is_kept_whole_while_a_released_proxy_has_it_open() {
    let world = World::with_journal_file();
    let released_proxy = released_journal(&world.path(FILE));
    let host = world.host();
    pay(&host, 1);
    let count = "SELECT count(*) FROM writes";
    assert_eq!(
        released_proxy
            .query_row(count, [], |row| row.get::<_, i64>(0))
            .unwrap(),
        6
    );
    host.close();

    // Reading the file in this process would drop the connection's locks.
    Command::new("cp")
        .arg(world.path(FILE))
        .arg(world.path("copy.sqlite"))
        .status()
        .unwrap();
    let copy = Connection::open(world.path("copy.sqlite")).unwrap();
    assert_eq!(
        copy.query_row(count, [], |row| row.get::<_, i64>(0))
            .unwrap(),
        6
    );

    drop(released_proxy);
    assert!(pay_and_exit(&world, 1));
    assert_eq!(side_files(&world), [""; 0]);
}

#[test]
fn a_read_only_copy_is_read_and_left_as_it_is() {
    let current = World::with_journal_file();
    pay_and_exit(&current, 1);
    fs::remove_dir_all(current.path("state/locks")).unwrap();
    let released = World::with_journal_file();
    drop(released_journal(&released.path(FILE)));

    for (world, writes) in [(current, 1), (released, 5)] {
        let set_mode = |name, mode| {
            fs::set_permissions(world.path(name), fs::Permissions::from_mode(mode)).unwrap()
        };
        set_mode(FILE, 0o400);
        set_mode("state", 0o500);
        let before = world.stored();
        assert_eq!(world.journal().len(), writes);
        world.run(&["journal", "verify"]).exits(0);
        assert!(world.stored() == before && !world.path("state/locks").exists());
        set_mode("state", 0o700);
    }
}

#[test]
fn an_export_that_waits_for_its_reader_keeps_no_write_out() {
    let world = World::with_journal_file();
    let host = world.host();
    for _ in 0..100 {
        host.call(
            VENDOR,
            json!({"displayName": "Long", "_dryRun": true, "_reason": "x".repeat(400)}),
        );
    }
    let mut export = world
        .command(&["journal", "export"])
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    std::io::Read::read_exact(export.stdout.as_mut().unwrap(), &mut [0]).unwrap();

    pay(&host, 1);
    assert!(
        export.try_wait().unwrap().is_none(),
        "the export should be larger than a pipe"
    );
    assert!(export.wait_with_output().unwrap().status.success());
}

#[test]
fn four_busy_proxies_all_get_their_turn() {
    let world = World::with_journal_file();
    let hosts = [(); 4].map(|()| world.host());
    let mut calls = Vec::new();
    for (first, host) in (1..).step_by(100).zip(&hosts) {
        calls.extend(
            (first..first + 40).map(|amount| (host, host.begin(PAY, payment("V100", amount)))),
        );
    }
    for (host, call) in calls {
        host.end(call).ok();
    }
    assert_eq!(world.journal().len(), 160);
}
