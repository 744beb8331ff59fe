//! The tool list and its cache.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::support::{mock::*, *};

fn cache_file(world: &World) -> std::path::PathBuf {
    std::fs::read_dir(world.path("state/cache"))
        .unwrap()
        .next()
        .unwrap()
        .unwrap()
        .path()
}

#[test]
fn every_page_is_listed_and_writes_are_marked() {
    let world = World::new().policy("access.confirm = ['modify']\nreads.max_top = 50");
    let host = world.host();
    assert_eq!(
        (
            host.tool("bc_proxy_call"),
            world.seen("method", "tools/list")
        ),
        (None, 3)
    );
    assert!(host.tool("Delete_ExpenseClaim_PAG50100").is_some());
    let (create, modify) = (
        host.tool(VENDOR).unwrap(),
        host.tool("Modify_Vendor_PAG30010").unwrap(),
    );
    let own = |tool: &Value| {
        tool["inputSchema"]["properties"]
            .as_object()
            .unwrap()
            .keys()
            .filter(|key| key.starts_with('_'))
            .cloned()
            .collect::<Vec<_>>()
    };
    assert_eq!(
        (own(&create).join(" "), own(&modify).len()),
        ("_idempotencyKey _dryRun _reason _repeatOf".into(), 5)
    );
    assert_eq!(
        modify["annotations"],
        json!({"readOnlyHint": false, "destructiveHint": true, "idempotentHint": false})
    );
    assert_has(&create["description"], "Changes data");
    assert_eq!(
        host.tool(CUSTOMERS).unwrap()["inputSchema"]["properties"]["top"]["maximum"],
        50
    );
}

#[test]
fn the_cache_serves_through_an_outage_and_only_its_own_target() {
    let world = World::new().with("BC_CALL_DEADLINE_SECONDS", "2");
    world.run(&["tools"]).exits(0);
    let saved = std::fs::read(cache_file(&world)).unwrap();
    world.fault(json!({"kind": "status", "on": "tools/list", "status": 500, "times": 999}));
    assert!(world.host().tool(CUSTOMERS).is_some());
    assert!(
        world
            .host_with(&["--Environment", "Other"], json!({}))
            .tool(CUSTOMERS)
            .is_none()
    );
    assert_eq!(
        (
            std::fs::read(cache_file(&world)).unwrap(),
            std::fs::read_dir(world.path("state/cache"))
                .unwrap()
                .count()
        ),
        (saved.clone(), 1)
    );

    world.control(json!({"faults": []}));
    std::fs::write(cache_file(&world), &saved[..saved.len() / 2]).unwrap();
    assert!(
        world
            .host_with(&["--call-deadline-seconds", "50"], json!({}))
            .tool(CUSTOMERS)
            .is_some()
    );
}

#[test]
fn a_first_run_works_without_a_second_list() {
    let world = World::new().with("BC_CALL_DEADLINE_SECONDS", "1");
    world.fault(json!({"kind": "delay", "on": "tools/list", "ms": 2500}));
    let host = world.host();
    assert!(host.tool("bc_proxy_call").is_some());
    host.told("notifications/tools/list_changed");
    assert_has(
        host.call("bc_proxy_call", json!({})).ok().texts()[0],
        CUSTOMERS,
    );
    assert!(
        host.call("bc_proxy_call", json!({"describe": VENDOR}))
            .ok()
            .data()["inputSchema"]["properties"]["city"]
            .is_object()
    );
    host.call(
        "bc_proxy_call",
        json!({"tool": VENDOR, "arguments": {"city": "A"}, "_dryRun": true}),
    )
    .ok();
    assert_eq!(
        (
            host.call("bc_proxy_call", json!({"tool": CUSTOMERS}))
                .ok()
                .data()["@odata.count"]
                .as_u64(),
            world.writes_seen()
        ),
        (Some(4), 0)
    );
}

#[test]
fn a_changed_description_is_announced() {
    let version = AtomicUsize::new(0);
    let mock = Mock::start(move |request, _| {
        match request.body["method"].as_str()? {
        "tools/list" => request.result(json!({"tools": [{"name": "look", "description": version.fetch_add(1, Relaxed).to_string(), "annotations": {"readOnlyHint": true}}]})),
        "tools/call" => Some(format!("{STREAM}data: {}\n\ndata: {}\n\n", json!({"jsonrpc": "2.0", "method": "notifications/tools/list_changed"}), request.answer(json!({"content": []})))),
        _ => None,
    }
    });
    let world = mock.world();
    let host = world.host();
    assert_eq!(host.tool("look").unwrap()["description"], "0");
    host.call("look", json!({})).ok();
    host.told("notifications/tools/list_changed");
    assert_eq!(host.tool("look").unwrap()["description"], "1");
}

#[test]
fn odd_tools_are_mended_or_dropped_and_stay_callable() {
    let tools = json!([
        {"name": "ListAPIV2 - Customer_PAG30009", "description": 5, "inputSchema": {"properties": {"@etag": {}, "ids": {"type": "array"}}, "required": ["@etag"]}},
        {"name": "x".repeat(200), "inputSchema": null},
        {"name": "bc_proxy_status"}, {"name": "twice"}, {"name": "twice"}, {"description": "no name"}, 7,
    ]);
    let mock = Mock::start(move |request, _| {
        request
            .result(json!({"tools": tools}))
            .filter(|_| request.is("tools/list"))
    });
    let world = mock.world();
    let host = world.host();
    let listed = host.tools();
    let names: std::collections::HashSet<&str> =
        listed.iter().map(|tool| text(&tool["name"])).collect();
    assert_eq!((listed.len(), names.len()), (10, 10));
    assert!(
        names
            .iter()
            .all(|name| name.len() <= 64 && !name.contains(' '))
            && listed
                .iter()
                .all(|tool| tool["inputSchema"]["type"] == "object")
    );
    assert_eq!(
        listed[0]["inputSchema"],
        json!({"properties": {"ids": {"type": "array", "items": {}}, "etag": {"description": "Sent as @etag."}}, "required": ["etag"], "type": "object"})
    );
    assert!(
        host.call(text(&listed[0]["name"]), json!({}))
            .ok()
            .envelope()
            .is_null()
    );
    assert_eq!(
        mock.of("tools/call")[0].body["params"]["name"],
        "ListAPIV2 - Customer_PAG30009"
    );
}

#[test]
fn a_hint_from_an_old_list_is_checked_before_it_is_trusted() {
    let lists = AtomicUsize::new(0);
    let mock = Mock::start(move |request, _| {
        let reads = request
            .is("tools/list")
            .then(|| lists.fetch_add(1, Relaxed) == 0)?;
        request.result(json!({"tools": [{"name": "look", "annotations": {"readOnlyHint": reads}}]}))
    });
    let world = mock.world().with("BC_READ_ONLY", "1");
    world.run(&["call", "look"]).exits(0);
    world.run(&["call", "look"]).exits(8);
}

#[test]
fn a_call_that_waits_for_the_first_list_is_told_why_it_does_not_come() {
    let world = Mock::start(|_, _| Some(http(503, "", "Closed for the night"))).world();
    let world = world.with("BC_CALL_DEADLINE_SECONDS", "2");
    assert_has(
        world
            .host()
            .call("look", json!({}))
            .is("SERVER_ERROR")
            .error(),
        "Closed for the night",
    );
    assert_has(
        world.run(&["call", CUSTOMERS]).exits(7).stderr,
        "Closed for the night",
    );
}
