//! Who is let in, and as whom they reach Business Central.

use crate::support::{server::*, tenant::sign, *};

#[test]
fn a_token_passes_only_if_every_claim_does() {
    let company = Company::new("");
    let tenant = &company.tenant;
    let server = company.replica();
    let user = json!({"scp": "Books.Use", "roles": ["User"]});
    let claims = |more| tenant.claims("ada", plus(user.clone(), more));
    let status = |token: &str| server.mcp(token, "ping", json!({})).status;
    let now = jiff::Timestamp::now().as_second();

    for (more, expected) in [
        (json!({}), 200),
        (json!({"aud": "api://client"}), 200),
        (json!({"aud": server.url}), 200),
        (
            json!({"aud": "https://api.businesscentral.dynamics.com"}),
            401,
        ),
        (json!({"aud": null}), 401),
        (json!({"iss": "https://sts.example/tenant/"}), 401),
        (json!({"tid": "another"}), 401),
        (json!({"tid": null}), 401),
        (json!({"exp": now - 120}), 401),
        (json!({"exp": null}), 401),
        (json!({"nbf": now + 600}), 401),
        (json!({"oid": null}), 401),
        // An ID token.
        (json!({"scp": null}), 401),
        (json!({"scp": "Books.Manage"}), 403),
        (json!({"scp": "Books.User"}), 403),
        (json!({"roles": ["Auditor"]}), 403),
        (json!({"roles": null}), 403),
    ] {
        assert_eq!(
            status(&sign(0, json!({}), &claims(more.clone()))),
            expected,
            "{more}"
        );
    }

    let good = claims(json!({}));
    let unsigned = sign(0, json!({"alg": "none"}), &good);
    for forged in [
        &sign(1, json!({"kid": "key-0"}), &good),
        &sign(0, json!({"alg": "HS256"}), &good),
        &unsigned[..=unsigned.rfind('.').unwrap()],
        "sandbox:clerk",
        "bcp_0123",
        "",
    ] {
        assert_eq!(status(forged), 401, "{forged}");
    }
}

#[test]
fn a_new_signing_key_is_followed_and_the_old_one_stops() {
    let company = Company::new("");
    let server = company.replica();
    let old = company.tenant.user("ada");
    server.mcp(&old, "ping", json!({})).is(200);

    company.tenant.rotate();
    server
        .mcp(&company.tenant.user("ada"), "ping", json!({}))
        .is(200);
    server.mcp(&old, "ping", json!({})).is(401);
}

#[test]
fn a_host_with_no_token_is_told_where_to_sign_in() {
    let company = Company::new("");
    let server = company.replica();
    let path = "/.well-known/oauth-protected-resource";

    let refused = server.send("POST /mcp", "", "{}").is(401);
    assert_has(
        refused.header("www-authenticate"),
        &format!("{}{path}", server.url),
    );
    let metadata = server.send(&format!("GET {path}"), "", "").is(200).json();
    assert_eq!(
        metadata["authorization_servers"],
        json!([format!("{}/tenant/v2.0", company.tenant.mock.url)])
    );
}

#[test]
fn people_reach_business_central_as_themselves_and_agents_as_the_application() {
    let company = Company::new("");
    let server = company.replica();
    let application =
        json!({"idtyp": "app", "azp": "robot", "roles": ["User"], "preferred_username": null});
    let tokens = [
        company.tenant.user("ada"),
        company.tenant.user("bo"),
        company.key("nightly"),
        company.tenant.token("robot", application),
    ];
    for (amount, token) in tokens.iter().enumerate() {
        server.call(token, PAY, payment("V100", amount + 1)).ok();
    }

    let log = company.world.sandbox.log();
    let writers: Vec<_> = log
        .iter()
        .filter(|seen| seen["write"] == true)
        .map(|seen| &seen["user"])
        .collect();
    assert_eq!(
        json!(writers),
        json!(["ada@example.com", "bo@example.com", null, null])
    );
    let agents: Vec<_> = company
        .world
        .journal()
        .iter()
        .map(|envelope| envelope["agent"].clone())
        .collect();
    assert_eq!(
        agents,
        ["app:robot", "nightly", "user:id-of-bo", "user:id-of-ada"]
    );

    let kept =
        company.world.stored() + &server.log() + &company.world.run(&["journal", "export"]).stdout;
    assert!(tokens.iter().all(|token| !kept.contains(token)));
}

#[test]
fn a_key_is_scoped_and_stops_everywhere_when_rotated_revoked_or_expired() {
    let company = Company::new("");
    let world = &company.world;
    let replicas = company.replicas();
    let statuses = |key: &Value| {
        replicas
            .each_ref()
            .map(|server| server.mcp(text(&key["key"]), "ping", json!({})).status)
    };

    let first = world
        .run(&["keys", "create", "reader", "--allow", "read"])
        .exits(0)
        .json();
    assert_eq!(first["name"], "reader");
    replicas[0]
        .call(text(&first["key"]), CUSTOMERS, json!({}))
        .ok();
    replicas[1]
        .call(text(&first["key"]), PAY, payment("V100", 1))
        .is("ACCESS_DENIED");
    replicas[0].get(text(&first["key"]), "/api/journal").is(403);

    let second = world.run(&["keys", "rotate", "reader"]).exits(0).json();
    assert_eq!([statuses(&first), statuses(&second)], [[401; 2], [200; 2]]);
    replicas[1]
        .call(text(&second["key"]), PAY, payment("V100", 1))
        .is("ACCESS_DENIED");
    world.run(&["keys", "revoke", "reader"]).exits(0);
    assert_eq!(statuses(&second), [401; 2]);

    let brief = world
        .run(&["keys", "create", "brief", "--expires", "2s"])
        .exits(0)
        .json();
    eventually("it expires", || statuses(&brief) == [401; 2]);
    let listed = world.run(&["keys", "list"]).exits(0);
    assert_eq!(
        [&listed.json()[0]["state"], &listed.json()[1]["state"]],
        ["expired", "revoked"]
    );
    assert!(!listed.stdout.contains("bcp_"));
    assert_eq!(world.writes_seen(), 0);
}

#[test]
fn the_sandbox_needs_no_set_up_and_has_sample_people() {
    let mut world = World::with_journal_file();
    world.variables.retain(|name, _| name == "HOME");
    let server = Replica::start(&world, &["--sandbox"]);

    server.call("sandbox:clerk", CUSTOMERS, json!({})).ok();
    server
        .call("sandbox:clerk", PAY, payment("V100", 5))
        .is("ACCESS_DENIED");
    server
        .api("sandbox:admin:manage", "POST /api/policy", "version = 1")
        .is(200);
    let paid = server.call("sandbox:clerk", PAY, payment("V100", 5)).ok();
    assert_eq!(paid.envelope()["agent"], "user:clerk");
    assert_has(
        server.send("GET /", "", "").is(200).body,
        "fictional people",
    );
}
