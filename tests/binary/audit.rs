//! The hash chain, exports and events.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use data_encoding::{BASE64, HEXLOWER};

use crate::support::{mock::*, *};

/// Six entries.
fn with_three_writes() -> World {
    let world = World::with_journal_file();
    for name in ["=cmd|' /C calc'!A0", "Århus, \"A\"", "C"] {
        world
            .run(&[
                "call",
                VENDOR,
                "--args",
                &json!({"displayName": name, "_reason": name}).to_string(),
            ])
            .exits(0);
    }
    world
}

#[test]
fn verify_names_the_first_bad_entry() {
    let cases = [
        (
            "UPDATE entries SET body = replace(body, 'rhus', 'rhuz')",
            "Entry 3 was edited.",
        ),
        ("DELETE FROM entries WHERE n = 4", "Entry 4 was removed."),
        (
            "DELETE FROM entries WHERE n > 4",
            "Entry 5 was removed from the end.",
        ),
        (
            "UPDATE entries SET n = -n WHERE n IN (2, 5); UPDATE entries SET n = 7 + n WHERE n < 0",
            "Entry 2 is out of order: entry 5 stands in its place.",
        ),
        (
            "DELETE FROM writes WHERE n = 3",
            "Entry 3 no longer matches the index that lists it.",
        ),
        (
            "UPDATE writes SET last = 2 WHERE n = 5",
            "Entry 5 no longer matches the index that lists it.",
        ),
    ];
    for (tampering, problem) in cases {
        let world = with_three_writes();
        world.database().execute_batch(tampering).unwrap();
        assert_eq!(
            world.run(&["journal", "verify"]).exits(1).json()["problem"],
            problem
        );
    }
}

#[test]
fn a_kept_head_shows_a_tidy_truncation() {
    let world = with_three_writes();
    let head = world.run(&["journal", "verify"]).exits(0).json()["head"].take();
    world.run(&["freeze"]).exits(0);
    world
        .run(&["journal", "verify", "--head", text(&head)])
        .exits(0);
    world
        .database()
        .execute_batch(
            "DELETE FROM entries WHERE n > 4; DELETE FROM writes WHERE n > 4; UPDATE sqlite_sequence SET seq = 4",
        )
        .unwrap();
    world.run(&["journal", "verify"]).exits(0);
    world
        .run(&["journal", "verify", "--head", text(&head)])
        .exits(1);
}

#[test]
fn exports_can_be_checked_alone_and_opened_safely() {
    let world = with_three_writes();
    let lines = world.run(&["journal", "export"]).exits(0).stdout;
    let head = lines.lines().fold("0".repeat(64), |previous, line| {
        let (body, hash) = line.rsplit_once(",\"hash\":\"").unwrap();
        assert_eq!(
            HEXLOWER.encode(
                ring::digest::digest(
                    &ring::digest::SHA256,
                    format!("{previous}\n{body}}}").as_bytes()
                )
                .as_ref()
            ),
            hash[..64]
        );
        hash[..64].into()
    });
    assert_eq!(world.run(&["journal", "verify"]).json()["head"], head);

    world
        .run(&["journal", "export", "--out", "books/journal.CSV"])
        .exits(0);
    let csv = std::fs::read_to_string(world.path("books/journal.CSV")).unwrap();
    let rows: Vec<_> = csv::Reader::from_reader(csv.strip_prefix('\u{feff}').unwrap().as_bytes())
        .into_records()
        .map(Result::unwrap)
        .collect();
    assert_eq!(
        (rows.len(), &rows[0][14], &rows[2][14]),
        (6, "'=cmd|' /C calc'!A0", "Århus, \"A\"")
    );
}

#[test]
fn the_list_filters_and_pages() {
    let world = with_three_writes();
    world
        .run(&[
            "call",
            PAY,
            "--read-only",
            "--agent",
            "Intern",
            "--idempotency-key",
            "k",
        ])
        .exits(8);
    let numbers = |args: &[&str]| {
        json!(
            list(
                &world
                    .run(&[&["journal", "list"], args].concat())
                    .exits(0)
                    .json()
            )
            .iter()
            .map(|envelope| &envelope["audit_log_offset"])
            .collect::<Vec<_>>()
        )
    };
    assert_eq!(
        [
            numbers(&["--limit", "2", "--offset", "1"]),
            numbers(&["--before", "5", "--since", "1h"]),
            numbers(&["--until", "2020-01-01"])
        ],
        [json!([5, 3]), json!([3, 1]), json!([])]
    );
    for filter in [
        ["--status", "failed"],
        ["--code", "access_denied"],
        ["--tool", "*payment*"],
        ["--by", "intern"],
        ["--key", "k"],
        ["--search", "allows only"],
    ] {
        assert_eq!(numbers(&filter), json!([7]), "{filter:?}");
    }
    world.run(&["journal", "show", "99"]).exits(4);
}

fn watched(receiver: &Mock, rules: &str) -> World {
    World::new()
        .with("HOOK_SECRET", "hunter2hunter2")
        .policy(&format!(
            "{rules}\n[[events.webhooks]]\nurl = '{}/Hook'\nsecret_env = 'HOOK_SECRET'",
            receiver.url
        ))
}

#[test]
fn webhooks_are_signed_and_cover_outcomes_violations_approvals_budgets_and_alerts() {
    let receiver = Mock::start(|_, _| Some(http(204, "", "")));
    let world = watched(
        &receiver,
        "limits = { per_call = 900, approve_above = 600, per_day = 1000 }",
    );
    let host = world.host();
    for n in 0..10 {
        let vendor = world.behind_the_back(VENDOR, json!({"number": format!("N{n}")}));
        host.call(PAY, payment(text(&vendor["number"]), 20)).ok();
    }
    host.call(PAY, payment("V100", 901))
        .is("EXCEEDS_SINGLE_LIMIT");
    host.call(VENDOR, json!({"number": "V100"}))
        .is("BC_REJECTED");
    let held = host.call(PAY, payment("V100", 700)).is("APPROVAL_REQUIRED");
    world
        .run(&["approvals", "approve", held.detail("approvalId")])
        .exits(0);
    host.call(PAY, payment("V100", 700)).ok();
    eventually("the outbox is empty", || {
        host.status()["journal"]["eventsWaiting"] == 0
    });

    let mut kinds = std::collections::BTreeMap::<String, usize>::new();
    for request in receiver.requests() {
        let signed = [
            request.header("webhook-id").as_bytes(),
            b".",
            request.header("webhook-timestamp").as_bytes(),
            b".",
            &request.bytes,
        ]
        .concat();
        let signature = BASE64
            .decode(&request.header("webhook-signature").as_bytes()[3..])
            .unwrap();
        ring::hmac::verify(
            &ring::hmac::Key::new(ring::hmac::HMAC_SHA256, b"hunter2hunter2"),
            &signed,
            &signature,
        )
        .unwrap();
        assert_eq!(request.line, "POST /Hook");
        *kinds.entry(text(&request.body["type"]).into()).or_default() += 1;
    }
    insta::assert_snapshot!(json!(kinds), @r#"{"alert.first_payment":11,"alert.large_amount":1,"alert.party_burst":1,"alert.spend_burst":1,"approval.approved":1,"approval.requested":1,"approval.used":1,"budget.threshold":2,"policy.violation":1,"write.failed":1,"write.refused":1,"write.succeeded":11}"#);
    assert!(!world.stored().contains("hunter2"));
}

#[test]
fn an_event_outlives_an_outage_and_its_process() {
    static DOWN: AtomicBool = AtomicBool::new(true);
    let receiver =
        Mock::start(|_, _| Some(http(if DOWN.load(Relaxed) { 500 } else { 200 }, "", "")));
    let world = watched(&receiver, "");
    world.run(&["call", VENDOR]).exits(0);
    DOWN.store(false, Relaxed);
    let host = world.host();
    eventually("it is delivered", || {
        host.status()["journal"]["eventsWaiting"] == 0
    });
    let ids: std::collections::HashSet<_> = receiver
        .requests()
        .iter()
        .map(|request| request.header("webhook-id").to_owned())
        .collect();
    assert_eq!(ids.len(), 1);
}

#[test]
fn a_span_fills_the_envelope_and_holds_no_business_data() {
    let collector = Mock::start(|_, _| Some(http(200, "", "")));
    let world = World::new()
        .with("OTEL_EXPORTER_OTLP_ENDPOINT", &collector.url)
        .with("OTEL_EXPORTER_OTLP_PROTOCOL", "http/json")
        .with("OTEL_EXPORTER_OTLP_HEADERS", "x-key=a%20b");
    let (host, trace) = (world.host(), "0af7651916cd43dd8448eb211c80319c");
    let params = json!({"name": PAY, "arguments": payment("V100", 4242.42), "_meta": {"traceparent": format!("00-{trace}-b7ad6b7169203331-01")}});
    let done = host.end(host.ask("tools/call", params)).ok();
    let export = until("an export", || collector.requests().pop());
    let span = &export.body["resourceSpans"][0]["scopeSpans"][0]["spans"][0];
    assert_eq!(
        (&span["spanId"], text(&span["traceId"])),
        (&done.envelope()["telemetry_event_id"], trace)
    );
    assert_eq!(
        (&export.line[..], export.header("x-key")),
        ("POST /v1/traces", "a b")
    );
    assert!(
        ["V100", "4242.42", "Sample"]
            .iter()
            .all(|data| !export.body.to_string().contains(data))
    );
}
