//! `--server`.

use super::keyed;
use crate::support::{server::*, *};

/// Every run in it has the server's settings, and --server too.
fn bridged_world() -> (World, Replica) {
    let company = Company::new("");
    let server = company.replica();
    let key = company.key("nightly");
    let world = company
        .world
        .with("BC_SERVER", &server.url)
        .with("BC_CUSTOM_AUTH_HEADER", &key);
    (world, server)
}

#[test]
fn a_stdio_host_gets_the_servers_tools_and_rules() {
    let company = Company::new("limits.per_call = 10");
    let server = company.replica();
    let host = server.bridge(&company.world, &company.tenant.user("ada"));

    assert!(host.tool(PAY).is_some() && host.tool("bc_proxy_batch").is_some());
    host.call(PAY, payment("V100", 11))
        .is("EXCEEDS_SINGLE_LIMIT");
    assert_eq!(
        host.call(PAY, payment("V100", 10)).ok().envelope()["agent"],
        "user:id-of-ada"
    );
    assert_eq!(
        host.modern("tools/call", json!({"name": CUSTOMERS}))["result"]["resultType"],
        "complete"
    );
    host.close();
    assert_eq!(host.unread(), [] as [Value; 0]);

    server
        .bridge(&company.world, "bcp_wrong")
        .call(CUSTOMERS, json!({}))
        .is("UNAUTHORIZED");
}

#[test]
fn a_lost_answer_is_unknown_and_the_same_call_finds_it() {
    let company = Company::new("");
    let world = &company.world;
    let server = company.replica();
    let gateway = http::Gateway::start();
    let targets = vec![server.url.replace("http://", "")];
    gateway.route_to(targets.clone());
    let host = bridge(
        world,
        &format!("http://{}", gateway.address),
        &company.key("nightly"),
        "test",
    );
    world.fault(json!({"kind": "delay_after", "on": "write", "ms": 1000}));

    let call = host.begin(PAY, keyed(payment("V100", 9), "k"));
    eventually("it is sent", || world.writes_seen() == 1);
    gateway.cut();
    host.end(call).is("OUTCOME_UNKNOWN");

    gateway.route_to(targets);
    assert_eq!(
        host.call(PAY, keyed(payment("V100", 9), "k"))
            .ok()
            .envelope()["replayed"],
        true
    );
    assert_eq!(world.writes_seen(), 1);
}

#[test]
fn a_bridge_may_have_lost_any_answer_so_a_repeat_must_be_meant() {
    let company = Company::new("");
    let server = company.replica();
    let key = company.key("nightly");
    server
        .bridge(&company.world, &key)
        .call(PAY, payment("V100", 9))
        .ok();

    let restarted = server.bridge(&company.world, &key);
    let refused = restarted
        .call(PAY, payment("V100", 9))
        .is("DUPLICATE_ACTION");
    restarted
        .call(
            PAY,
            plus(
                payment("V100", 9),
                json!({"_repeatOf": refused.detail("id")}),
            ),
        )
        .ok();
    assert_eq!(company.world.writes_seen(), 2);
}

#[test]
fn a_setting_that_a_bridge_cannot_keep_stops_its_calls() {
    let (world, _server) = bridged_world();

    for (setting, code) in [
        (&["--read-only"][..], "CONFIG_INVALID"),
        (&["--dry-run"], "CONFIG_INVALID"),
        (&["--preset", "careful"], "CONFIG_INVALID"),
        (&["--company", "Eksempel Århus A/S"], "ACCESS_DENIED"),
        (&["--environment", "Test"], "ACCESS_DENIED"),
    ] {
        world
            .host_with(setting, json!({}))
            .call(PAY, payment("V100", 1))
            .is(code)
            .says(&[setting[0]]);
    }
    assert_eq!(world.writes_seen(), 0);
}

#[test]
fn no_command_goes_round_the_server() {
    let (world, _server) = bridged_world();

    let refused = world.run(&["call", PAY, "--args", &payment("V100", 1).to_string()]);
    assert_has(refused.stderr, "--server");
    assert_eq!(world.writes_seen(), 0);
    assert_eq!(world.run(&["doctor"]).exits(0).json()["ok"], true);
    assert!(world.run(&["login"]).exits(0).json()["tools"].as_u64() > Some(10));
}

#[test]
fn a_bridge_signs_its_person_in_for_the_servers_scope() {
    let company = Company::new("");
    let server = company.replica();
    let token = company.tenant.user("ada");
    let entra = mock::Mock::start(move |request, _| {
        let answer = if request.line.ends_with("/devicecode") {
            json!({
                "device_code": "device", "user_code": "CODE", "expires_in": 900, "interval": 1,
                "verification_uri": "http://127.0.0.1/device",
            })
        } else {
            json!({"token_type": "Bearer", "access_token": token, "expires_in": 3600})
        };
        Some(mock::http(
            200,
            "content-type: application/json\r\n",
            &answer.to_string(),
        ))
    });
    let on_the_desk = |args: &[&str]| {
        let mut command = company.world.command(args);
        command
            .env_clear()
            .env("HOME", company.world.path("desk"))
            .env("BC_ALLOW_NON_STANDARD_BASE_URL", "1")
            .args(["--server", &server.url, "--authority-url", &entra.url])
            .args(["--tenant-id", "tenant", "--client-id", "hosts"])
            .args(["--auth-mode", "device_code"])
            .args(["--token-scope", "api://client/Books.Use"]);
        command
    };

    let login = on_the_desk(&["login"]).output().unwrap();
    assert!(login.status.success(), "{login:?}");
    let asked = String::from_utf8_lossy(&entra.requests()[0].bytes).into_owned();
    assert_has(asked, "Books.Use");

    let host = Host::start(on_the_desk(&[]), false);
    host.handshake("test", json!({}));
    let paid = host.call(PAY, payment("V100", 9)).ok();
    assert_eq!(paid.envelope()["agent"], "user:id-of-ada");
    assert_eq!(entra.requests().len(), 2);
}

#[test]
fn a_wrong_address_is_named_and_not_taken_for_a_lost_answer() {
    let company = Company::new("");
    let server = company.replica();
    let url = format!("{}/api", server.url);
    bridge(&company.world, &url, &company.key("nightly"), "test")
        .call(PAY, payment("V100", 9))
        .is("CONFIG_INVALID")
        .says(&["404"]);
}
