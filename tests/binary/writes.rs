//! Envelopes, keys, dry runs, freezing, and a journal that cannot be written.

use std::os::unix::fs::PermissionsExt;

use crate::support::*;

fn keyed(arguments: Value, key: &str) -> Value {
    plus(arguments, json!({"_idempotencyKey": key}))
}

#[test]
fn a_write_ends_in_one_envelope() {
    for world in World::both() {
        let host = world.host();
        host.call(CUSTOMERS, json!({})).ok();
        assert!(!world.path("state/journal.sqlite").exists());
        let done = host
            .call(VENDOR, json!({"number": "V1", "_reason": "New supplier", "_idempotencyKey": "k", "_confirm": true}))
            .ok();
        let mut envelope = done.envelope().clone();
        assert_eq!(
            (world.journal(), &envelope["record_id"]),
            (vec![envelope.clone()], &world.id(30010, "V1"))
        );
        assert_has(
            done.texts().last().unwrap(),
            text(&envelope["invocation_id"]),
        );
        assert_eq!(
            world.run(&["journal", "show", "1"]).json()["reason"],
            "New supplier"
        );
        assert!(!json!(world.sandbox.log()).to_string().contains("\"_"));
        for varying in [
            "invocation_id",
            "tool_version",
            "resolved_url",
            "record_id",
            "bc_correlation_id",
            "started_at",
            "duration_ms",
            "user",
        ] {
            assert!(
                !std::mem::replace(&mut envelope[varying], "…".into()).is_null(),
                "{varying}"
            );
        }
        insta::allow_duplicates! { insta::assert_snapshot!(envelope, @r#"{"version":"0.1","invocation_id":"…","tool_version":"…","profile":null,"environment":"Production","company":"Sample Traders","method":"POST","endpoint":"Create_Vendor_PAG30010","resolved_url":"…","record_id":"…","dry_run":false,"status":"succeeded","exit_code":0,"bc_correlation_id":"…","telemetry_event_id":null,"audit_log_offset":1,"started_at":"…","duration_ms":"…","code":null,"replayed":false,"idempotency_key":"k","agent":"default","summary":"Created vendor V1","user":"…"}"#) }
        if world.database_url().is_some() {
            continue;
        }
        assert_eq!(
            std::fs::metadata(world.path("state/journal.sqlite"))
                .unwrap()
                .permissions()
                .mode()
                & 0o777,
            0o600
        );
    }
}

#[test]
fn a_key_replays_across_processes_forms_and_key_order() {
    let world = World::new();
    let first = world.host().call(PAY, keyed(payment("V100", 10), "k")).ok();
    let world = world.dynamic();
    let host = world.host();
    let again = host
        .call(PAY, json!({"amount": 1e1, "_idempotencyKey": "k", "vendorNumber": "V100", "journalId": PAYMENTS}))
        .ok();
    assert_eq!(
        (again.texts()[0], &again.envelope()["replayed"]),
        (first.texts()[0], &json!(true))
    );
    host.call(PAY, keyed(payment("V100", 11), "k"))
        .is("IDEMPOTENCY_CONFLICT");
    assert_eq!(world.writes_seen(), 1);

    let other_company = world.host_with(&["--Company", "Eksempel Århus A/S"], json!({}));
    assert_eq!(
        other_company
            .call(PAY, keyed(payment("V100", 11), "k"))
            .ok()
            .envelope()["replayed"],
        false
    );
    world.sql("UPDATE writes SET at = at - 24 * 3600 * 1000");
    assert_eq!(
        host.call(PAY, keyed(payment("V100", 11), "k"))
            .ok()
            .envelope()["replayed"],
        false
    );
}

#[test]
fn a_key_is_free_again_if_nothing_changed() {
    let world = World::new();
    let host = world.host();
    host.call(PAY, keyed(payment("NOBODY", 10), "k"))
        .is("BC_REJECTED");
    host.call(
        PAY,
        keyed(plus(payment("V100", 9), json!({"_dryRun": true})), "k"),
    )
    .ok();
    assert_eq!(
        host.call(PAY, keyed(payment("V100", 10), "k"))
            .ok()
            .envelope()["replayed"],
        false
    );
}

#[test]
fn racing_proxies_with_one_key_write_once() {
    let world = World::new();
    world.fault(json!({"kind": "delay", "on": "write", "ms": 500}));
    let hosts = [(); 4].map(|()| world.host());
    let calls: Vec<_> = hosts
        .iter()
        .cycle()
        .take(12)
        .map(|host| (host, host.begin(PAY, keyed(payment("V100", 10), "k"))))
        .collect();
    let fresh = calls
        .into_iter()
        .filter(|(host, call)| host.end(*call).ok().envelope()["replayed"] == false)
        .count();
    assert_eq!((fresh, world.writes_seen()), (1, 1));
}

#[test]
fn without_a_key_a_call_that_was_answered_can_be_made_again() {
    let world = World::new();
    let (one, other) = (world.host(), world.host());
    for host in [&one, &one, &other, &one] {
        assert_eq!(
            host.call(PAY, payment("V100", 10)).ok().envelope()["replayed"],
            false
        );
    }
    assert_eq!(world.records(30060).len(), 4);
}

#[test]
fn a_cancelled_write_runs_to_its_end_and_its_retry_is_a_replay() {
    let world = World::new();
    world.fault(json!({"kind": "delay", "on": "write", "ms": 700}));
    let host = world.host();
    let call = host.begin(PAY, payment("V100", 10));
    eventually("it is sent", || world.writes_seen() == 1);
    host.cancel(call);
    assert_eq!(
        host.call(PAY, payment("V100", 10)).ok().envelope()["replayed"],
        true
    );
    assert!(
        world
            .journal()
            .iter()
            .all(|envelope| envelope["status"] == "succeeded")
    );
    assert_eq!(
        (
            world.records(30060).len(),
            world.seen("method", "notifications/cancelled"),
            host.unread().len()
        ),
        (1, 0, 0)
    );
}

#[test]
fn a_write_past_the_deadline_can_be_waited_for_from_another_process() {
    let world = World::new();
    let host = world.host_with(&["--call-deadline-seconds", "1"], json!({}));
    host.tools();
    world.fault(json!({"kind": "delay", "on": "write", "ms": 2000}));
    let slow = host.call(PAY, payment("V100", 10)).is("STILL_RUNNING");
    let done = world
        .host()
        .call("bc_proxy_wait", json!({"id": slow.detail("id")}))
        .ok();
    assert_eq!(
        (&done.envelope()["record_id"], world.writes_seen()),
        (&world.records(30060)[0]["id"], 1)
    );
}

#[test]
fn a_dry_run_checks_the_schema_and_sends_no_write() {
    for world in World::both() {
        let host = world.host_with(&["--dry-run"], json!({}));
        let planned = host
            .call(PAY, plus(payment("V100", 10), json!({"_dryRun": false})))
            .ok();
        assert_has(&planned.data()["wouldSend"], "V100");
        assert_eq!(
            json!([planned.envelope()["dry_run"], planned.envelope()["status"]]),
            json!([true, "succeeded"])
        );
        let wrong = host
            .call(
                "Modify_Vendor_PAG30010",
                json!({"id": "7", "citty": "A", "country": 1}),
            )
            .is("INVALID_PARAMS");
        assert_eq!(
            wrong.error()["message"],
            "If-Match is required. id must be a GUID. There is no argument citty. Did you mean city? country must be of type string."
        );
        assert_eq!((world.writes_seen(), world.journal().len()), (0, 2));
    }
}

#[test]
fn a_freeze_stops_a_running_proxy_and_a_write_that_waits_to_be_sent_again() {
    let world = World::new();
    let host = world.host();
    world.fault(json!({"kind": "status", "on": "write", "status": 429, "retry_after": 4}));
    let waiting = host.begin(PAY, payment("V100", 1));
    eventually("the first attempt", || world.writes_seen() == 1);
    world.run(&["freeze", "--reason", "Year end"]).exits(0);
    assert_has(
        &host.call(PAY, payment("V100", 2)).is("FROZEN").error()["message"],
        "Year end",
    );
    host.end(waiting).is("FROZEN");
    host.call(CUSTOMERS, json!({})).ok();
    world.run(&["unfreeze"]).exits(0);
    host.call(PAY, payment("V100", 2)).ok();
    assert_eq!(world.records(30060).len(), 1);
}

#[test]
fn a_journal_that_cannot_be_used_refuses_writes_and_is_left_alone() {
    let sql = |sql: &'static str| move |world: &World| world.database().execute_batch(sql).unwrap();
    let garbage =
        |world: &World| drop(world.write("state/journal.sqlite", "not a database".repeat(400)));
    let cases = [
        (&garbage as &dyn Fn(&World), "is damaged"),
        (&sql("PRAGMA user_version = 2; CREATE TABLE t (a)"), "newer"),
        (&sql("CREATE TABLE t (a)"), "other database"),
    ];
    for (spoil, cause) in cases {
        let world = World::with_journal_file().policy("limits.reads_per_minute = 1");
        world.write("state/x", "");
        spoil(&world);
        let (before, host) = (
            std::fs::read(world.path("state/journal.sqlite")).unwrap(),
            world.host(),
        );
        let refused = host.call(PAY, payment("V100", 1)).is("FEATURE_DISABLED");
        assert_has(&refused.error()["message"], cause);
        assert!(refused.envelope()["audit_log_offset"].is_null());
        host.call(CUSTOMERS, json!({})).ok();
        host.call(CUSTOMERS, json!({})).is("RATE_LIMITED");
        assert!(
            std::fs::read(world.path("state/journal.sqlite")).unwrap() == before
                && world.writes_seen() == 0
        );
    }
}

#[test]
fn a_locked_journal_refuses_until_it_is_free() {
    let world = World::with_journal_file();
    let host = world.host();
    host.call(PAY, payment("V100", 1)).ok();
    let other = world.database();
    other.execute_batch("BEGIN IMMEDIATE").unwrap();
    assert_has(
        &host
            .call(PAY, payment("V100", 2))
            .is("FEATURE_DISABLED")
            .error()["message"],
        "locked",
    );
    drop(other);
    host.call(PAY, payment("V100", 2)).ok();
    assert_eq!(world.writes_seen(), 2);
}

#[test]
fn a_stored_result_expires() {
    let world = World::with_journal_file();
    world
        .run(&["call", VENDOR, "--args", r#"{"city": "A"}"#])
        .exits(0);
    assert!(world.run(&["journal", "show", "1"]).json()["result"].is_object());
    world.sql("UPDATE results SET at = at - 7 * 24 * 3600 * 1000");
    world
        .run(&["call", VENDOR, "--args", r#"{"city": "B"}"#])
        .exits(0);
    assert_eq!(
        world
            .database()
            .query_row("SELECT count(*) FROM results", [], |row| row.get(0)),
        Ok(1)
    );
    world.run(&["journal", "verify"]).exits(0);
}

#[test]
fn a_dry_run_knows_the_keys_and_is_never_taken_for_a_write() {
    let world = World::new();
    let host = world.host();
    let dry = |amount: u8| {
        host.call(
            PAY,
            plus(
                keyed(payment("V100", amount), "k"),
                json!({"_dryRun": true}),
            ),
        )
    };
    let id = dry(1).ok().envelope()["invocation_id"].clone();
    assert_has(
        host.call("bc_proxy_wait", json!({"id": id})).ok().texts()[0],
        "sent nothing",
    );
    host.call(PAY, keyed(payment("V100", 1), "k")).ok();
    assert_has(dry(1).ok().texts()[1], "would send nothing");
    dry(2).is("IDEMPOTENCY_CONFLICT");

    world.fault(json!({"kind": "reset", "on": "write"}));
    host.call(PAY, payment("V100", 77)).is("OUTCOME_UNKNOWN");
    let limited = world.policy("limits.per_call = 5");
    let held = limited
        .host()
        .call(PAY, plus(payment("V100", 77), json!({"_dryRun": true})));
    assert_has(held.is("EXCEEDS_SINGLE_LIMIT").texts()[1], "held back");
}

#[test]
fn an_outcome_that_the_journal_could_not_take_is_recorded_later() {
    let world = World::with_journal_file();
    let host = world.host();
    world.fault(json!({"kind": "delay", "on": "write", "ms": 1500}));
    let call = host.begin(INVOICE, json!({}));
    eventually("it is sent", || world.writes_seen() == 1);
    let other = world.database();
    other.execute_batch("BEGIN IMMEDIATE").unwrap();
    host.end(call).is("BC_REJECTED");
    drop(other);
    eventually("it is recorded", || {
        world.journal()[0]["code"] == "BC_REJECTED"
    });
}
