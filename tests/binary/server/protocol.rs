//! `/mcp` in both eras.

use crate::support::{server::*, *};

#[test]
fn a_legacy_session_goes_on_at_any_replica() {
    let company = Company::new("");
    let [one, other] = company.replicas();
    let key = company.key("nightly");
    let hello = json!({"protocolVersion": "2025-06-18", "capabilities": {}, "clientInfo": {"name": "script", "version": "1"}});
    let opened = one.mcp(&key, "initialize", hello).is(200);
    assert_eq!(opened.json()["result"]["protocolVersion"], "2025-06-18");

    let session = format!(
        "{}mcp-session-id: {}\r\n",
        bearer(&key),
        opened.header("mcp-session-id")
    );
    other
        .send(
            "POST /mcp",
            &session,
            r#"{"jsonrpc":"2.0","method":"notifications/initialized"}"#,
        )
        .is(202);
    outcome(other.send("POST /mcp", &session, &tool_call(CUSTOMERS, json!({})))).ok();
    other.send("GET /mcp", &session, "").is(405);

    for broken in [
        "",
        "{",
        "[]",
        r#"{"jsonrpc":"2.0","id":{},"method":"ping"}"#,
    ] {
        assert!(
            other.send("POST /mcp", &session, broken).is(400).json()["error"]["code"].is_i64(),
            "{broken}"
        );
    }
}

#[test]
fn a_modern_request_needs_headers_that_match_its_body() {
    let company = Company::new("");
    let server = company.replica();
    let key = company.key("nightly");
    let call = message(
        "tools/call",
        plus(
            json!({"name": PAY, "arguments": payment("V100", 1)}),
            Host::modern_meta(),
        ),
    );
    let send = |name: &str| {
        let headers = format!(
            "mcp-protocol-version: 2026-07-28\r\nmcp-method: tools/call\r\nmcp-name: {name}\r\n"
        );
        server.send("POST /mcp", &(bearer(&key) + &headers), &call.to_string())
    };

    assert_eq!(send(CUSTOMERS).is(400).json()["error"]["code"], -32020);
    assert_eq!(outcome(send(PAY)).ok().0["resultType"], "complete");
    assert_eq!(company.world.writes_seen(), 1);
}

#[test]
fn a_write_whose_caller_hung_up_is_not_made_again() {
    let company = Company::new("");
    let world = &company.world;
    let [one, other] = company.replicas();
    let key = company.key("nightly");
    world.fault(json!({"kind": "delay_after", "on": "write", "ms": 500}));

    let connection = one.begin(&key, PAY, payment("V100", 9));
    eventually("it is sent", || world.writes_seen() == 1);
    drop(connection);

    assert_eq!(
        other.call(&key, PAY, payment("V100", 9)).ok().envelope()["replayed"],
        true
    );
    assert_eq!(world.writes_seen(), 1);
}

#[test]
fn a_caller_who_has_had_the_answer_can_make_the_same_write_at_once() {
    let company = Company::new("");
    let key = company.key("nightly");
    for server in company.replicas().iter().cycle().take(10) {
        assert_eq!(
            server.call(&key, PAY, payment("V100", 9)).ok().envelope()["replayed"],
            false
        );
    }
}

#[test]
fn another_sites_page_cannot_use_it() {
    let company = Company::new("");
    let server = company.replica();
    let key = company.key("nightly");
    for foreign in ["origin: https://evil.example\r\n", "host: evil.example\r\n"] {
        server
            .send(
                "POST /mcp",
                &(bearer(&key) + foreign),
                &message("ping", json!({})).to_string(),
            )
            .is(403);
    }
}
