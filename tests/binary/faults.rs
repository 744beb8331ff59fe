//! What the network and Business Central do wrong, and what the agent sees of it.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::support::{mock::*, *};

#[test]
fn a_read_rides_out_each_fault() {
    let world = World::new()
        .with("BC_HTTP_TIMEOUT_SECONDS", "2")
        .with("BC_COMPANY", "Eksempel Århus A/S");
    let host = world.host();
    host.call(VENDOR, json!({"displayName": "Blåbær 😀"})).ok();
    let faults = [
        ("reset", 0, 2),
        ("end_early", 0, 2),
        ("delay", 0, 2),
        ("status", 429, 2),
        ("status", 503, 2),
        ("lose_session", 0, 2),
        ("company_not_found", 0, 2),
        ("leave_open", 0, 1),
        ("json", 0, 1),
        ("ragged", 0, 1),
    ];
    for (kind, status, attempts) in faults {
        let before = world.seen("action", "List_Vendors_PAG30010");
        world.fault(json!({"kind": kind, "on": "read", "status": status, "ms": 600_000}));
        let vendors = host
            .call(
                "List_Vendors_PAG30010",
                json!({"filter": "startswith(displayName,'Bl')", "select": "displayName"}),
            )
            .ok();
        assert_eq!(
            vendors.data()["value"][0]["displayName"],
            "Blåbær 😀",
            "{kind}"
        );
        assert_eq!(
            world.seen("action", "List_Vendors_PAG30010") - before,
            attempts,
            "{kind}"
        );
    }
}

#[test]
fn a_long_retry_after_is_passed_on_and_holds_for_later_calls() {
    let world = World::new();
    let host = world.host();
    world.fault(json!({"kind": "status", "on": "read", "status": 503, "retry_after": 120}));
    let refused = host.call(CUSTOMERS, json!({})).is("SERVER_ERROR");
    assert_eq!(
        json!([
            refused.error()["retryAfter"],
            refused.error()["retryable"],
            world.seen("action", CUSTOMERS)
        ]),
        json!([120, true, 1])
    );
    assert_eq!(text(&refused.error()["correlationId"]).len(), 36);
    assert_eq!(
        serde_json::from_str::<Value>(refused.texts().last().unwrap()).unwrap(),
        *refused.error()
    );

    for tool in [CUSTOMERS, VENDOR] {
        let later = host.call(tool, json!({})).is("SERVER_ERROR");
        assert_has(text(&later.error()["message"]), "The next try is in");
        assert!((60..=120).contains(&later.error()["retryAfter"].as_u64().unwrap()));
    }
    assert_eq!(world.seen("action", CUSTOMERS) + world.writes_seen(), 1);
    assert_eq!(host.status()["lastError"]["code"], "SERVER_ERROR");
}

#[test]
fn once_a_call_has_found_the_server_down_the_next_ones_do_not_ask() {
    let world = World::new().with("BC_CALL_DEADLINE_SECONDS", "14");
    let host = world.host();
    host.tools();
    world.fault(json!({"kind": "status", "on": "read", "status": 503, "times": 99}));
    let first = host.call(CUSTOMERS, json!({})).is("SERVER_ERROR");
    assert_eq!(first.error()["retryAfter"], 5);

    let asked = world.seen("action", CUSTOMERS);
    let second = host.call(CUSTOMERS, json!({})).is("SERVER_ERROR");
    assert_has(text(&second.error()["message"]), "Nothing was sent");
    assert_eq!(world.seen("action", CUSTOMERS), asked);

    world.control(json!({"faults": []}));
    eventually("the server is asked again", || {
        host.call(CUSTOMERS, json!({})).code() == "OK"
    });
}

#[test]
fn a_lost_session_costs_one_handshake() {
    let world = World::new();
    let host = world.host();
    host.tools();
    world.control(json!({"lose_sessions": true, "faults": [{"kind": "delay", "on": "initialize", "ms": 300}]}));
    let calls: Vec<u64> = (0..20)
        .map(|n| {
            if n % 2 == 0 {
                host.begin(CUSTOMERS, json!({}))
            } else {
                host.begin(PAY, payment("V100", n))
            }
        })
        .collect();
    for id in calls {
        host.end(id).ok();
    }
    assert_eq!(
        (
            world.seen("method", "initialize"),
            world.records(30060).len()
        ),
        (2, 10)
    );
}

#[test]
fn routing_rejections_quote_the_server_and_the_settings() {
    let cases = [
        (
            World::new().with("BC_COMPANY", "Nope"),
            "ROUTING_REJECTED",
            "company \"Nope\", configuration the default (HTTP 400): \"The company \"Nope\" does not exist.\"",
        ),
        (
            World::new().with("BC_CONFIGURATION_NAME", "Off"),
            "ROUTING_REJECTED",
            "named Off was not found or not active",
        ),
        (
            World::new().with("BC_CUSTOM_AUTH_HEADER", "stale"),
            "UNAUTHORIZED",
            "environment \"Production\"",
        ),
    ];
    for (world, code, said) in cases {
        assert_has(
            text(&world.host().call(CUSTOMERS, json!({})).is(code).error()["message"]),
            said,
        );
    }
    let old = World::new().with("BC_COMPANY", "");
    old.control(json!({"switches": {"needs_company": true}}));
    assert_has(
        &old.host()
            .call(CUSTOMERS, json!({}))
            .is("ROUTING_REJECTED")
            .error()["requiredAction"],
        "before 29",
    );
}

#[test]
fn final_statuses_are_not_retried() {
    let challenge = r#"{"x402Version":1,"accepts":[{"maxAmountRequired":"5000","asset":"USDC"}]}"#;
    for (status, body, code) in [
        (412, "", "FEATURE_DISABLED"),
        (403, "", "FORBIDDEN"),
        (413, "", "TOO_LARGE"),
        (402, challenge, "PAYMENT_REQUIRED"),
    ] {
        let world = World::new();
        world.fault(
            json!({"kind": "status", "on": "write", "status": status, "body": body, "times": 9}),
        );
        let refused = world.host().call(VENDOR, json!({})).is(code);
        assert_eq!(
            (world.writes_seen(), text(&refused.envelope()["status"])),
            (1, "failed")
        );
        assert_eq!(
            refused.error()["details"]["price"].as_str(),
            (status == 402).then_some("5000")
        );
    }
}

#[test]
fn errors_keep_business_centrals_block_and_gain_a_code() {
    let world = World::new().dynamic();
    let (host, vendor) = (world.host(), world.record(30010, "V100"));
    let masked = host
        .call(
            "bc_actions_search",
            json!({"SearchText": "x", "SearchMode": "semantic"}),
        )
        .is("FEATURE_DISABLED");
    assert_eq!(
        masked.texts()[0],
        "Semantic search is not enabled for this environment"
    );
    host.call(
        "Modify_Vendor_PAG30010",
        change(&vendor, json!({"city": "Bad Request: it is not enabled"})),
    )
    .ok();
    host.call(
        "Modify_Vendor_PAG30010",
        change(&vendor, json!({"city": "B"})),
    )
    .is("CONFLICT");
    assert_eq!(
        host.call(INVOICE, json!({}))
            .is("BC_REJECTED")
            .detail("bcCode"),
        "Application_DialogException"
    );
    assert_eq!(
        host.call("Delete_Vendor_PAG30010", json!({"id": vendor["id"]}))
            .ok()
            .texts()
            .len(),
        1
    );
    host.call("Delete_Vendor_PAG30010", json!({"id": vendor["id"]}))
        .is("NOT_FOUND");
}

#[test]
fn an_outage_is_not_for_good() {
    static DOWN: AtomicBool = AtomicBool::new(true);
    let world = Mock::start(|_, _| DOWN.load(Relaxed).then(String::new))
        .world()
        .with("BC_CALL_DEADLINE_SECONDS", "2");
    let host = world.host();
    assert_eq!(
        host.call(VENDOR, json!({})).is("NETWORK").envelope()["status"],
        "failed"
    );
    DOWN.store(false, Relaxed);
    host.call(VENDOR, json!({})).ok();
}

#[test]
fn an_echoed_token_goes_no_further() {
    const TOKEN: &str = "a-token-that-is-long-enough";
    let mock = Mock::start(
        |request, _| match request.body["params"]["name"].as_str()? {
            "look" => request.text(request.header("authorization")),
            _ => Some(http(
                403,
                "ms-correlation-x: 1\r\n",
                request.header("authorization"),
            )),
        },
    );
    let world = mock
        .world()
        .with("BC_CUSTOM_AUTH_HEADER", TOKEN)
        .with("BC_DEBUG", "1");
    let host = world.host();
    let seen = format!(
        "{:?}{:?}{}",
        host.call("look", json!({})).ok(),
        host.call("touch", json!({})).is("FORBIDDEN"),
        host.status()
    );
    host.close();
    assert!(!(seen + &host.log() + &world.stored()).contains(TOKEN));
}

#[test]
fn a_stream_of_nothing_but_comments_holds_nothing_up() {
    static STUCK: AtomicBool = AtomicBool::new(true);
    let mock = Mock::start(|request, stream| {
        (request.is("initialize") && STUCK.swap(false, Relaxed)).then(|| {
            let mut sent = STREAM;
            while std::io::Write::write_all(
                stream,
                std::mem::replace(&mut sent, ": ping\n\n").as_bytes(),
            )
            .is_ok()
            {
                std::thread::sleep(std::time::Duration::from_millis(100));
            }
            String::new()
        })
    });
    for limit in ["BC_SSE_TIMEOUT_SECONDS", "BC_CALL_DEADLINE_SECONDS"] {
        STUCK.store(true, Relaxed);
        let world = mock.world().with(limit, "1");
        let host = world.host();
        eventually("a call goes through", || {
            host.call(CUSTOMERS, json!({})).code() == "OK"
        });
    }
}
