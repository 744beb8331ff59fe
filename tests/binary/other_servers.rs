//! Any streamable HTTP server as upstream: everything passes, in both directions and between both eras.

use std::{
    io::Write,
    sync::{Mutex, mpsc},
};

use crate::support::{mock::*, *};

#[test]
fn headers_in_both_styles() {
    let mock = Mock::start(|_, _| None);
    let world = mock
        .world()
        .with("BC_COMPANY", "CRONUS Århus A/S")
        .with("BC_CONFIGURATION_NAME", "100% A+B");
    for (style, line, environment) in [
        ("headers", "POST /", "Test"),
        ("path", "POST /v2.0/Test/mcp", ""),
    ] {
        world
            .host_with(
                &["--endpoint-style", style, "--Environment", "Test"],
                json!({}),
            )
            .call("look", json!({}))
            .ok();
        let call = mock.of("tools/call").pop().unwrap();
        let sent = [
            "environmentname",
            "company",
            "configurationname",
            "authorization",
            "mcp-session-id",
            "mcp-protocol-version",
        ]
        .map(|name| call.header(name));
        assert_eq!(
            (&call.line[..], sent),
            (
                line,
                [
                    environment,
                    "=?base64?Q1JPTlVTIMOFcmh1cyBBL1M=?=",
                    "100% A+B",
                    "Bearer sandbox",
                    "s",
                    "2025-06-18"
                ]
            )
        );
    }
}

#[test]
fn unknown_fields_and_every_digit_survive() {
    let mock = Mock::start(|request, _| {
        let echo =
            json!({"content": [{"type": "hologram", "x": request.body["params"]}], "novel": 1});
        request
            .result(echo)
            .filter(|_| request.is("tools/call") || request.is("resources/read"))
    });
    let world = mock.world();
    let host = world.host();
    let params: Value = r#"{"name":"look","arguments":{"a":12345678901234567.890,"b":123456789012345678901234567890},"_meta":{"x":0.10},"novel":[]}"#.parse().unwrap();
    for method in ["tools/call", "resources/read"] {
        assert_eq!(
            host.request(method, params.clone())["result"],
            json!({"content": [{"type": "hologram", "x": params}], "novel": 1})
        );
    }
    assert_eq!(
        host.request("prompts/list", json!({}))["result"],
        json!({"prompts": []})
    );
}

/// A server whose tool reports progress, asks the host a question, and returns the answer.
fn asking_server() -> Mock {
    let (answers, answered) = mpsc::channel();
    let answered = Mutex::new(answered);
    Mock::start(move |request, stream| {
        if request.body["id"] == "q" {
            answers.send(request.body["result"].clone()).unwrap();
        }
        request.is("tools/call").then(|| {
            stream.write_all(STREAM.as_bytes()).unwrap();
            event(stream, json!({"jsonrpc": "2.0", "method": "notifications/progress", "params": {"progressToken": request.body["params"]["_meta"]["progressToken"], "progress": 0.5}}));
            event(stream, json!({"jsonrpc": "2.0", "id": "q", "method": "elicitation/create", "params": {"message": "Colour?"}}));
            event(stream, request.answer(json!({"content": [], "structuredContent": answered.lock().unwrap().recv().unwrap()})));
            String::new()
        })
    })
}

#[test]
fn a_servers_question_reaches_a_legacy_host() {
    let mock = asking_server();
    let world = mock.world();
    let host = world.host_with(&[], json!({"elicitation": {}}));
    let call = host.ask(
        "tools/call",
        json!({"name": "touch", "_meta": {"progressToken": 7}}),
    );
    assert_eq!(
        host.told("notifications/progress")["params"],
        json!({"progressToken": 7, "progress": 0.5})
    );
    host.answer(
        &host.told("elicitation/create"),
        json!({"action": "accept", "novel": 1}),
    );
    assert_eq!(
        host.end(call).ok().0["structuredContent"],
        json!({"action": "accept", "novel": 1})
    );
    assert_eq!(
        mock.of("initialize")[0].body["params"]["capabilities"],
        json!({"elicitation": {}})
    );
}

#[test]
fn a_servers_question_reaches_a_modern_host_without_a_second_post() {
    let mock = asking_server();
    let world = mock.world();
    let host = world.silent_host(&[]);
    let asked = host.modern("tools/call", json!({"name": "touch"}))["result"].take();
    assert_eq!(
        asked["inputRequests"]["question"]["params"]["message"],
        "Colour?"
    );
    let back = json!({"name": "touch", "requestState": asked["requestState"], "inputResponses": {"question": {"action": "decline"}}});
    assert_eq!(
        host.modern("tools/call", back)["result"]["structuredContent"]["action"],
        "decline"
    );
    assert!(
        matches!(&mock.of("tools/call")[..], [only] if only.body["params"].get("_meta").is_none())
    );
}

#[test]
fn a_legacy_host_reaches_a_modern_only_server() {
    let mock = Mock::start(|request, _| {
        match request.body["method"].as_str()? {
        "initialize" => Some(http(400, "", r#"{"jsonrpc":"2.0","error":{"code":-32022,"message":"Unsupported protocol version"}}"#)),
        "server/discover" => request.result(json!({"supportedVersions": ["2026-07-28"], "capabilities": {"tools": {}}})),
        "tools/list" => request.result(json!({"tools": [{"name": "touch", "inputSchema": {"properties": {"region": {"x-mcp-header": "Region"}}}}]})),
        "tools/call" if request.body["params"]["requestState"] == "s" => request.result(json!({"resultType": "complete", "content": [], "got": request.body["params"]["inputResponses"]})),
        "tools/call" => request.result(json!({"resultType": "input_required", "requestState": "s", "inputRequests": {"a": {"method": "roots/list"}}})),
        _ => Some(http(404, "", "")),
    }
    });
    let world = mock.world();
    let host = world.host_with(&[], json!({"roots": {}}));
    let call = host.begin("touch", json!({"region": "Å"}));
    host.answer(&host.told("roots/list"), json!({"roots": []}));
    let done = host.end(call).ok();
    assert_eq!(
        (&done.0["got"], done.0.get("resultType")),
        (&json!({"a": {"roots": []}}), None)
    );
    let sent = mock.of("tools/call").remove(0);
    assert_eq!(
        ["mcp-method", "mcp-name", "mcp-param-region"].map(|name| sent.header(name)),
        ["tools/call", "touch", "=?base64?w4U=?="]
    );
    assert_eq!(
        sent.body["params"]["_meta"]["io.modelcontextprotocol/protocolVersion"],
        "2026-07-28"
    );
}

#[test]
fn a_broken_stream_is_resumed_and_the_write_not_sent_again() {
    let answer = Mutex::new(Value::Null);
    let mock = Mock::start(move |request, _| {
        if request.is("tools/call") {
            *answer.lock().unwrap() =
                request.answer(json!({"content": [{"type": "text", "text": "resumed"}]}));
            return Some(format!("{STREAM}id: e1\nretry: 20\ndata:\n\n"));
        }
        (request.header("last-event-id") == "e1")
            .then(|| format!("{STREAM}data: {}", answer.lock().unwrap()))
    });
    assert_eq!(
        mock.world().host().call("touch", json!({})).ok().texts()[0],
        "resumed"
    );
    assert_eq!(mock.of("tools/call").len(), 1);
}

#[test]
fn a_cancelled_read_is_cancelled_upstream_and_gets_no_reply() {
    let mock = Mock::start(|request, _| {
        while request.is("tools/call") {
            std::thread::park();
        }
        None
    });
    let world = mock.world();
    let host = world.host();
    let call = host.begin("look", json!({}));
    let sent = until("the call", || mock.of("tools/call").pop());
    host.cancel(call);
    assert_eq!(
        until("the notice", || mock.of("notifications/cancelled").pop()).body["params"]["requestId"],
        sent.body["id"]
    );
    host.close();
    assert_eq!(host.unread(), [] as [Value; 0]);
}

#[test]
fn a_key_that_hosts_reject_has_an_alias_and_a_write_promises_no_output() {
    let mock = Mock::start(|request, _| {
        let input = json!({
            "type": "object",
            "properties": {"@odata.etag": {"type": "string"}},
            "required": ["@odata.etag"],
        });
        let output = json!({"type": "object", "required": ["id"]});
        let tool = json!({"name": "touch", "inputSchema": input, "outputSchema": output});
        request
            .is("tools/list")
            .then(|| request.result(json!({"tools": [tool]})))?
    });
    let world = mock.world();
    let host = world.host();

    let tool = host.tool("touch").unwrap();
    assert_eq!(tool["inputSchema"]["required"], json!(["odata_etag"]));
    assert!(tool.get("outputSchema").is_none());

    host.call("touch", json!({"odata_etag": "1", "_dryRun": true}))
        .ok();
    host.call("touch", json!({"odata_etag": "1", "@odata.etag": "2"}))
        .is("INVALID_PARAMS");
    host.call("touch", json!({"odata_etag": "1"})).ok();
    let sent = mock.of("tools/call");
    assert_eq!(sent.len(), 1);
    assert_eq!(
        sent[0].body["params"]["arguments"],
        json!({"@odata.etag": "1"})
    );
}
