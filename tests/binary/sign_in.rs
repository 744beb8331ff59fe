//! Signing in, staying signed in, and prompting as seldom as can be.

use std::os::unix::fs::PermissionsExt;

use crate::support::{mock::*, *};

fn signed_out() -> World {
    World::new()
        .with("BC_CUSTOM_AUTH_HEADER", "")
        .noting_browser()
}

/// Does what the user does in the `n`th browser window.
fn consent(world: &World, n: usize) {
    let url = until("a browser opens", || world.opened().get(n).cloned());
    assert_has(
        fetch(
            "GET",
            header(&fetch("GET", &url, "", ""), "location"),
            "",
            "",
        ),
        "You are signed in",
    );
}

fn login(world: &World) {
    let window = world.opened().len();
    std::thread::scope(|scope| {
        scope.spawn(|| consent(world, window));
        assert_eq!(
            world.run(&["login"]).exits(0).json()["account"]["name"],
            "sample.user@sandbox.example"
        );
    });
}

fn token_file(world: &World, folder: &str) -> std::path::PathBuf {
    let files = std::fs::read_dir(world.path(folder))
        .unwrap()
        .map(|entry| entry.unwrap().path());
    files
        .into_iter()
        .find(|path| path.extension().unwrap() == "json")
        .unwrap()
}

#[test]
fn login_status_and_logout() {
    let world = signed_out()
        .with("BC_DEVICE_CACHE_LOCATION", "~/python")
        .with("BC_DEVICE_CACHE_NAME", "bc_mcp_proxy.bin");
    let pythons = world.write("python/bc_mcp_proxy.bin", "the Python proxy's");
    world.run(&["tools"]).exits(3);
    login(&world);
    assert_eq!(
        std::fs::metadata(token_file(&world, "python"))
            .unwrap()
            .permissions()
            .mode()
            & 0o777,
        0o600
    );
    let status = world.run(&["status"]).exits(0).json();
    assert_eq!(
        json!([
            status["account"]["signedIn"],
            status["account"]["tokenStore"],
            status["tools"].is_number()
        ]),
        json!([true, "file", true])
    );
    let host = world.host();
    host.call(CUSTOMERS, json!({})).ok();
    assert_eq!(world.run(&["logout"]).exits(0).json()["signedOut"], true);
    assert_eq!(host.status()["account"]["signedIn"], false);
    assert_eq!(
        std::fs::read_to_string(pythons).unwrap(),
        "the Python proxy's"
    );
}

#[test]
fn copies_started_together_prompt_once_and_a_forged_answer_is_ignored() {
    let world = signed_out();
    let hosts = [(); 4].map(|()| world.host());
    let calls = hosts
        .each_ref()
        .map(|host| host.begin(CUSTOMERS, json!({})));
    let back = header(
        &fetch("GET", &until("a browser", || world.opened().pop()), "", ""),
        "location",
    )
    .to_owned();
    assert_has(
        fetch("GET", &back.replace("state=", "state=x"), "", ""),
        "400 Bad Request",
    );
    consent(&world, 0);
    for (host, call) in hosts.iter().zip(calls) {
        host.end(call).ok();
    }
    assert_eq!(
        (world.opened().len(), world.seen("method", "token")),
        (1, 1)
    );
}

#[test]
fn one_that_ends_mid_sign_in_blocks_nobody() {
    for end in [Host::kill, Host::close] {
        let world = signed_out();
        let first = world.host();
        until("a browser", || world.opened().pop());
        let second = world.host();
        let call = second.begin(CUSTOMERS, json!({}));
        eventually("the second waits", || {
            second.status()["account"]["signInPending"].is_string()
        });
        end(&first);
        consent(&world, 1);
        second.end(call).ok();
    }
}

#[test]
fn without_a_browser_a_device_code_is_shown_and_a_login_elsewhere_is_picked_up() {
    let world = signed_out();
    let browser = world.variables["BROWSER"].clone();
    let world = world.with("BROWSER", "/bin/false");
    let host = world.host();
    let waiting = host.call(CUSTOMERS, json!({})).is("SIGN_IN_REQUIRED");
    assert_eq!(
        host.call("bc_proxy_sign_in", json!({})).ok().data()["userCode"],
        waiting.detail("userCode")
    );
    let world = world.with("BROWSER", &browser);
    login(&world);
    host.call(CUSTOMERS, json!({})).ok();
    assert_eq!(world.seen("method", "devicecode"), 1);
}

#[test]
fn tokens_are_refreshed_ahead_of_expiry_and_once_on_a_refusal() {
    let world = signed_out();
    login(&world);
    let (host, refreshes) = (world.host(), || world.seen("grant", "refresh_token"));
    host.call(CUSTOMERS, json!({})).ok();
    world.control(json!({"expire_access_tokens": true}));
    for call in (0..8)
        .map(|n| host.begin(PAY, payment("V100", n + 1)))
        .collect::<Vec<_>>()
    {
        host.end(call).ok();
    }
    assert_eq!((refreshes(), world.records(30060).len()), (1, 8));

    world.fault(json!({"kind": "masked_auth", "on": "write"}));
    host.call(PAY, payment("V200", 1)).ok();
    assert_eq!((refreshes(), world.records(30060).len()), (2, 9));

    world.fault(json!({"kind": "status", "on": "read", "status": 401, "times": 2}));
    host.call(CUSTOMERS, json!({})).is("UNAUTHORIZED");
    assert_eq!(refreshes(), 3);

    // As after a sleep: the wall clock says that the token is nearly spent.
    let path = token_file(&world, "state/tokens");
    let mut file: Value = std::fs::read_to_string(&path).unwrap().parse().unwrap();
    for time in ["issued_at", "expires_at"] {
        file["tokens"][time] = (file["tokens"][time].as_i64().unwrap() - 3_500_000).into();
    }
    std::fs::write(&path, file.to_string()).unwrap();
    host.call(CUSTOMERS, json!({})).ok();
    assert_eq!((refreshes(), world.opened().len()), (4, 1));
}

#[test]
fn an_outage_of_entra_keeps_the_tokens_and_a_revocation_prompts_once() {
    let world = signed_out().with("BC_CALL_DEADLINE_SECONDS", "2");
    login(&world);
    let host = world.host();
    for (kind, code) in [("status", "SERVER_ERROR"), ("reset", "NETWORK")] {
        world.control(json!({"expire_access_tokens": true, "faults": [{"kind": kind, "on": "token", "status": 503, "times": 99}]}));
        host.call(CUSTOMERS, json!({})).is(code);
    }
    world.control(json!({"faults": []}));
    host.call(CUSTOMERS, json!({})).ok();
    assert_eq!(world.opened().len(), 1);

    let other = world.host();
    other.tools();
    eventually("each copy has its list", || {
        world.seen("method", "tools/list") >= 9
    });
    world.control(json!({"revoke_refresh_tokens": true}));
    host.call(CUSTOMERS, json!({})).is("SIGN_IN_REQUIRED");
    let back = header(
        &fetch(
            "GET",
            &until("a prompt", || world.opened().get(1).cloned()),
            "",
            "",
        ),
        "location",
    )
    .to_owned();
    fetch(
        "GET",
        &back.replace(
            "code=",
            "error=access_denied&error_description=AADSTS65004%3A+no&x=",
        ),
        "",
        "",
    );
    for _ in 0..2 {
        assert_has(
            &host
                .call(CUSTOMERS, json!({}))
                .is("SIGN_IN_REQUIRED")
                .error()["requiredAction"],
            "Grant admin consent",
        );
    }
    other.call(CUSTOMERS, json!({})).is("SIGN_IN_REQUIRED");
    assert_eq!(world.opened().len(), 2);
}

#[test]
fn client_credentials() {
    let world = signed_out()
        .with("BC_AUTH_MODE", "client_credentials")
        .with("BC_CLIENT_SECRET", "wrong-secret");
    let refused = world.run(&["call", CUSTOMERS, "--Debug"]).exits(3);
    assert!(
        refused.stderr.contains("the secret's Value") && !refused.stderr.contains("wrong-secret"),
        "{}",
        refused.stderr
    );
    let world = world.with("BC_CLIENT_SECRET", "sandbox");
    world.run(&["call", CUSTOMERS]).exits(0);
    assert!(world.opened().is_empty());
}

#[test]
fn a_keyring_that_was_asked_for_is_not_silently_replaced() {
    let world = signed_out()
        .with("BC_TOKEN_STORE", "keyring")
        .with("DBUS_SESSION_BUS_ADDRESS", "unix:path=/nonexistent");
    assert_has(world.run(&["login"]).exits(2).stderr, "BC_TOKEN_STORE=file");
    let world = world.with("BC_TOKEN_STORE", "auto");
    login(&world);
    assert_has(
        &world.run(&["status"]).json()["account"]["tokenStoreNote"],
        "No keyring",
    );
}

#[test]
fn a_block_by_conditional_access_keeps_the_sign_in() {
    let world = signed_out();
    login(&world);
    let host = world.host();
    host.call(CUSTOMERS, json!({})).ok();

    let body = json!({"error": "invalid_grant", "error_description": "AADSTS53003: Access has been blocked."});
    let block = json!({"kind": "status", "on": "token", "status": 400, "body": body.to_string(), "times": 99});
    world.control(json!({"expire_access_tokens": true, "faults": [block]}));
    let refused = host.call(CUSTOMERS, json!({})).is("UNAUTHORIZED");
    assert_has(&refused.error()["requiredAction"], "Conditional Access");

    world.control(json!({"faults": []}));
    world.run(&["call", CUSTOMERS]).exits(0);
    assert_eq!(world.opened().len(), 1);
}

#[test]
fn entras_retry_after_holds_between_calls() {
    let world = signed_out();
    login(&world);
    let host = world.host();
    host.call(CUSTOMERS, json!({})).ok();

    let throttle =
        json!({"kind": "status", "on": "token", "status": 429, "retry_after": 300, "times": 99});
    let before = world.seen("method", "token");
    world.control(json!({"expire_access_tokens": true, "faults": [throttle]}));
    for _ in 0..20 {
        let refused = host.call(CUSTOMERS, json!({})).is("SERVER_ERROR");
        assert!(
            refused.error()["retryAfter"]
                .as_u64()
                .is_some_and(|seconds| seconds > 100)
        );
    }
    assert_eq!(world.seen("method", "token"), before + 1);
}

#[test]
fn a_browser_that_never_comes_back_is_followed_by_a_code() {
    let world = signed_out().with("BC_CALL_DEADLINE_SECONDS", "3");
    let host = world.host();
    let asked = until("a code is offered", || {
        let refused = host.call(CUSTOMERS, json!({})).is("SIGN_IN_REQUIRED");
        let details = refused.error()["details"].clone();
        details["userCode"].is_string().then_some(details)
    });

    let page = format!("{}?code={}", text(&asked["url"]), text(&asked["userCode"]));
    fetch("GET", &page, "", "");
    eventually("the code signs in", || {
        host.call(CUSTOMERS, json!({})).code() == "OK"
    });
    assert_eq!(world.opened().len(), 1);
}

#[test]
fn once_the_sign_in_frequency_has_lapsed_the_next_sign_in_is_a_fresh_one() {
    let world = signed_out();
    login(&world);
    world.control(json!({"lapse_sign_in": true}));
    assert_has(
        world.run(&["call", CUSTOMERS]).exits(3).stderr,
        "AADSTS70043",
    );

    login(&world);
    login(&world);
    let forced: Vec<bool> = world
        .opened()
        .iter()
        .map(|url| url.contains("prompt=login"))
        .collect();
    assert_eq!(forced, [false, true, false]);
}

#[test]
fn a_secret_signs_in_as_a_flag_and_earns_a_hint_as_a_variable() {
    let world = signed_out();
    world
        .run(&["call", CUSTOMERS, "--ClientSecret", "sandbox"])
        .exits(0);

    let world = world.with("BC_CLIENT_SECRET", "sandbox");
    let refused = world.run(&["call", CUSTOMERS]).exits(3);
    assert_has(refused.stderr, "BC_AUTH_MODE=client_credentials");
}

#[test]
fn a_sign_in_behind_a_locked_keyring_is_not_replaced() {
    let world = signed_out().with("BC_TOKEN_STORE", "auto");
    login(&world);
    let file = token_file(&world, "state/tokens");
    let sealed = json!({"version": 1, "sealed": "c2VhbGVk"}).to_string();
    std::fs::write(&file, &sealed).unwrap();

    let world = world.with("DBUS_SESSION_BUS_ADDRESS", "unix:path=/nonexistent");
    let host = world.host();
    let refused = host.call(CUSTOMERS, json!({})).is("UNAUTHORIZED");
    assert_has(
        text(&refused.error()["requiredAction"]),
        "Unlock the keyring",
    );

    let account = host.status()["account"].take();
    assert_eq!(
        json!([account["signedIn"], account["tokenStoreLocked"]]),
        json!([true, true])
    );
    assert_eq!(world.opened().len(), 1);
    assert_eq!(std::fs::read_to_string(file).unwrap(), sealed);
}
