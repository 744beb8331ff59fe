//! No proof rests on this machine's wall clock.

use std::{
    io::{BufRead, BufReader},
    process::Stdio,
};

use crate::support::{mock::*, *};

/// To the proxy, a wall clock that jumps ahead looks like this: every wall time that it has stored is older, and no
/// more uptime has passed.
fn jump_ahead(world: &World, minutes: i64) {
    let ms = minutes * 60_000;
    let shift = format!(
        "UPDATE writes SET at = at - {ms}, settle_after = settle_after - {ms};
         UPDATE signatures SET body = json_set(body, '$.sent.wall', (body ->> '$.sent.wall') - {ms});"
    );
    world.database().execute_batch(&shift).unwrap();
}

#[test]
fn a_jump_of_the_clock_ends_neither_the_ten_minutes_nor_a_key_nor_the_window() {
    let world = World::with_journal_file().with("BC_REPEAT_WINDOW_SECONDS", "600");
    let host = world.host();
    let keyed = plus(payment("V200", 7), json!({"_idempotencyKey": "k"}));
    host.call(PAY, keyed.clone()).ok();
    lose(&world, "reset");
    let unknown = host.call(PAY, payment("V100", 10)).is("OUTCOME_UNKNOWN");

    jump_ahead(&world, 3 * 24 * 60);

    host.call(PAY, payment("V100", 10)).is("OUTCOME_UNKNOWN");
    world
        .run(&[
            "journal",
            "resolve",
            unknown.detail("id"),
            "--not-committed",
        ])
        .exits(10);
    assert_eq!(host.call(PAY, keyed).ok().envelope()["replayed"], true);
    host.call(PAY, payment("V200", 7)).is("DUPLICATE_ACTION");
    assert_eq!(world.writes_seen(), 2);
}

#[test]
fn a_write_is_read_back_whatever_our_clock_shows() {
    for server_ahead in [-1000, -600, -2400, -3_600_000, 900, 86_400_000] {
        let world = World::with_journal_file();
        world.control(json!({"switches": {"clock_offset_ms": server_ahead}}));
        lose(&world, "reset_after");

        // On a busy machine one look may tell the server's time too roughly, and then waiting looks again.
        let host = world.host();
        let mut outcome = host.call(PAY, payment("V100", 10));
        if outcome.code() == "OUTCOME_UNKNOWN" {
            outcome = host.call("bc_proxy_wait", json!({"id": outcome.detail("id")}));
        }
        assert_eq!(outcome.code(), "OK", "{server_ahead}");
    }
}

#[test]
fn the_console_offers_did_not_run_only_once_the_request_cannot_land() {
    let world = World::with_journal_file().noting_browser();
    lose(&world, "reset");
    world
        .host()
        .call(PAY, payment("V100", 10))
        .is("OUTCOME_UNKNOWN");

    let mut console = world
        .command(&["console"])
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let link = BufReader::new(console.stdout.take().unwrap())
        .lines()
        .next()
        .unwrap()
        .unwrap();
    let cookie = header(&fetch("GET", &link, "", ""), "set-cookie")
        .split(';')
        .next()
        .unwrap()
        .to_owned();
    let overview = || {
        fetch(
            "GET",
            link.split('?').next().unwrap(),
            &format!("cookie: {cookie}\r\n"),
            "",
        )
    };

    let early = overview();
    pass_the_limit(&world);
    let late = overview();
    console.kill().unwrap();
    console.wait().unwrap();

    assert_has(&early, "may still be working");
    assert!(early.contains("It ran") && !early.contains("It did not run"));
    assert_has(late, "It did not run");
}
