//! One policy, one budget and one journal.

use super::keyed;
use crate::support::{server::*, *};

#[test]
fn callers_who_race_on_two_replicas_share_one_budget() {
    let company = Company::new("limits.per_day = 1000");
    let replicas = company.replicas();
    let codes = std::thread::scope(|scope| {
        let pay = |number: usize| {
            let token = company.tenant.user(&format!("clerk{number}"));
            let server = &replicas[number % 2];
            scope.spawn(move || {
                server
                    .call(&token, PAY, payment("V100", 300 + number))
                    .code()
                    .to_owned()
            })
        };
        let callers: Vec<_> = (0..16).map(pay).collect();
        callers
            .into_iter()
            .map(|caller| caller.join().unwrap())
            .collect::<Vec<_>>()
    });

    let count = |code| codes.iter().filter(|given| *given == code).count();
    assert_eq!(
        [
            count("OK"),
            count("EXCEEDS_BUDGET"),
            company.world.writes_seen()
        ],
        [3, 13, 3],
        "{codes:?}"
    );
    let auditor = company.tenant.manager("di", &["Auditor"]);
    assert_eq!(
        replicas[0]
            .get(&auditor, "/api/journal/verify")
            .is(200)
            .json()["ok"],
        true
    );
}

#[test]
fn one_key_that_races_on_two_replicas_writes_once() {
    let company = Company::new("");
    let replicas = company.replicas();
    let key = company.key("nightly");
    company
        .world
        .fault(json!({"kind": "delay", "on": "write", "ms": 300}));

    std::thread::scope(|scope| {
        for server in replicas.iter().cycle().take(8) {
            scope.spawn(|| server.call(&key, PAY, keyed(payment("V100", 7), "k")).ok());
        }
    });
    assert_eq!(company.world.writes_seen(), 1);
}

#[test]
fn an_agent_cannot_choose_its_section() {
    let company = Company::new(
        "[agents.nightly.limits]\nper_call = 10\n[roles.Intern.limits]\nper_call = 20",
    );
    let server = company.replica();
    let intern = company.tenant.token(
        "bo",
        json!({"scp": "Books.Use", "roles": ["User", "Intern"]}),
    );

    let host = server.bridge(&company.world, &company.key("nightly"));
    host.call(PAY, payment("V100", 11))
        .is("EXCEEDS_SINGLE_LIMIT");
    server
        .call(&intern, PAY, payment("V100", 21))
        .is("EXCEEDS_SINGLE_LIMIT");
    server.call(&intern, PAY, payment("V100", 11)).ok();
    server
        .call(&company.tenant.user("nightly"), PAY, payment("V100", 21))
        .ok();
}

#[test]
fn a_policy_is_published_replayed_and_rolled_back_for_every_replica() {
    let company = Company::in_world(World::new());
    let [one, other] = company.replicas();
    let admin = company.tenant.manager("ed", &["Admin"]);
    let pay = |amount| other.call(&company.tenant.user("ada"), PAY, payment("V100", amount));
    let limit = |amount| format!("version = 1\ncurrency = 'USD'\nlimits.per_call = {amount}");

    pay(50).is("ACCESS_DENIED");
    assert_eq!(
        one.api(&admin, "POST /api/policy", limit(100))
            .is(200)
            .json()["version"],
        1
    );
    pay(50).ok();

    let replayed = one
        .api(&admin, "POST /api/policy/replay", limit(10))
        .is(200)
        .json();
    assert_eq!(
        replayed["differences"][0]["code"], "EXCEEDS_SINGLE_LIMIT",
        "{replayed}"
    );
    assert_has(
        one.api(
            &admin,
            "POST /api/policy",
            "version = 1\nlimits.per_cal = 1",
        )
        .is(400)
        .body,
        "per_cal",
    );
    pay(51).ok();

    one.api(&admin, "POST /api/policy", json!({"text": limit(10)}))
        .is(200);
    pay(52).is("EXCEEDS_SINGLE_LIMIT");
    company.world.run(&["policy", "rollback", "1"]).exits(0);
    pay(52).ok();
    let history = company.world.run(&["policy", "history"]).exits(0).json();
    assert_eq!(
        (&history[0]["rollbackOf"], &history[1]["publishedBy"]),
        (&json!(1), &json!("ed@example.com"))
    );
}

#[test]
fn the_servers_own_file_still_binds_under_a_published_policy() {
    let company = Company::in_world(World::new().policy("limits.per_call = 10"));
    company.publish("limits.per_call = 1000");
    company
        .replica()
        .call(&company.key("nightly"), PAY, payment("V100", 11))
        .is("EXCEEDS_SINGLE_LIMIT");
}

#[test]
fn a_freeze_stops_every_replica() {
    let company = Company::new("");
    let [one, other] = company.replicas();
    let admin = company.tenant.manager("ed", &["Admin"]);
    let [nightly, hourly] = ["nightly", "hourly"].map(|name| company.key(name));

    one.api(&admin, "POST /api/freeze", json!({"reason": "Year end"}))
        .is(200);
    other
        .call(&nightly, PAY, payment("V100", 1))
        .is("FROZEN")
        .says(&["Year end"]);
    other.call(&nightly, CUSTOMERS, json!({})).ok();
    one.api(&admin, "DELETE /api/freeze", "").is(200);

    one.api(&admin, "POST /api/freeze", json!({"only": "nightly"}))
        .is(200);
    other.call(&nightly, PAY, payment("V100", 1)).is("FROZEN");
    other.call(&hourly, PAY, payment("V100", 2)).ok();

    company
        .world
        .run(&["freeze", "--only", "id-of-ada"])
        .exits(0);
    let ada = company.tenant.user("ada");
    other.call(&ada, PAY, payment("V100", 3)).is("FROZEN");
    one.api(&admin, "DELETE /api/freeze?only=id-of-ada", "")
        .is(200);
    other.call(&ada, PAY, payment("V100", 3)).ok();

    let freezes = one.api(&admin, "POST /api/freeze", json!({"only": "hourley"}));
    assert_eq!(freezes.is(200).json()["unmatched"], json!(["hourley"]));
}

#[test]
fn an_auditor_names_a_person_by_their_sign_in_or_their_id() {
    let company = Company::new("roles.User.limits.per_day = 100");
    let server = company.replica();
    let id = "00000000-0000-4000-8000-00000000000a";
    let claims = json!({"oid": id, "scp": "Books.Use", "roles": ["User"]});
    server
        .call(
            &company.tenant.token("ada", claims),
            PAY,
            payment("V100", 40),
        )
        .ok();
    server
        .call(&company.tenant.user("bo"), PAY, payment("V100", 1))
        .ok();

    let auditor = company.tenant.manager("di", &["Auditor"]);
    let get = |path: String| server.get(&auditor, &format!("/api/{path}"));
    for name in ["Ada@example.com", id] {
        let writes = get(format!("journal?agent={name}")).is(200).json();
        assert_eq!(writes.as_array().unwrap().len(), 1);
        assert_eq!(writes[0]["agent"], format!("user:{id}"));
        let budgets = get(format!("budgets?agent={name}&role=User"));
        assert_eq!(budgets.is(200).json()[0]["left"], "60");
        let listed = company.world.run(&["journal", "list", "--by", name]);
        assert_eq!(listed.json()[0]["agent"], format!("user:{id}"));
    }
    get("journal?agent=nobody@example.com".into()).is(404);
}

#[test]
fn a_head_that_was_copied_wrongly_is_not_taken_for_a_rewritten_chain() {
    let company = Company::new("");
    let server = company.replica();
    let auditor = company.tenant.manager("di", &["Auditor"]);
    let verify = |query: &str| server.get(&auditor, &format!("/api/journal/verify{query}"));

    let head = text(&verify("").json()["head"]).to_owned();
    let found = verify(&format!("?head={}", head.to_uppercase()));
    assert_eq!(found.is(200).json()["problem"], Value::Null);
    verify(&format!("?head={}", &head[1..])).is(400);
    let found = verify(&format!("?head={}", "a".repeat(64)));
    assert!(found.json()["problem"].is_string());
}

#[test]
fn a_draft_with_no_currency_is_replayed_in_the_companys_own_if_that_is_known() {
    let company = Company::new("limits.per_call = 100");
    let server = company.replica();
    let key = company.key("nightly");
    let admin = company.tenant.manager("ed", &["Admin"]);
    let draft = "version = 1\non_unknown = 'block'\nlimits.per_call = 100";
    let count_unknown = || {
        let replayed = server.api(&admin, "POST /api/policy/replay", draft);
        let replayed = replayed.is(200).json();
        assert_eq!(replayed["differences"], json!([]));
        replayed["unknown"].as_array().unwrap().len()
    };

    server.call(&key, PAY, payment("V100", 50)).ok();
    assert_eq!(count_unknown(), 1);

    server.api(&admin, "POST /api/policy", draft).is(200);
    server.call(&key, PAY, payment("V100", 51)).ok();
    assert_eq!(count_unknown(), 0);
}

#[test]
fn an_auditor_reads_everything_and_changes_nothing() {
    let company = Company::new("limits.per_day = 100");
    let server = company.replica();
    let paid = server
        .call(&company.key("nightly"), PAY, payment("V100", 40))
        .ok();
    let id = text(&paid.envelope()["invocation_id"]);
    let auditor = company.tenant.manager("di", &["Auditor"]);
    let approver = company.tenant.manager("bo", &["User", "Approver"]);
    let head = || server.get(&auditor, "/api/journal/verify").is(200).json()["head"].take();
    let before = head();

    for path in [
        "journal",
        "journal/entries",
        "journal/verify",
        &format!("journal/{id}"),
        "budgets",
        "policy",
        "keys",
        "freeze",
    ] {
        server.get(&auditor, &format!("/api/{path}")).is(200);
        server.get(&approver, &format!("/api/{path}")).is(403);
        server.send(&format!("GET /api/{path}"), "", "").is(401);
    }
    assert_eq!(server.get(&auditor, "/api/budgets").json()[0]["left"], "60");

    for (line, body) in [
        ("POST /api/policy", json!({"text": "version = 1"})),
        ("POST /api/policy/rollback", json!({"version": 1})),
        ("POST /api/keys", json!({"name": "mine"})),
        ("POST /api/keys/nightly/rotate", json!({})),
        ("DELETE /api/keys/nightly", json!({})),
        ("POST /api/freeze", json!({})),
        ("DELETE /api/freeze", json!({})),
        (
            &format!("POST /api/journal/{id}/resolve"),
            json!({"committed": false}),
        ),
    ] {
        server.api(&auditor, line, body).is(403);
    }
    assert_eq!(head(), before);
}

#[test]
fn a_callers_tool_list_follows_a_new_handshake_and_what_is_accepted() {
    let company = Company::new("access.pin_tools = true\nlimits.per_call = 100");
    let world = &company.world;
    let accept = || {
        world
            .run(&["tools", "accept", "--auth-mode", "client_credentials"])
            .exits(0);
    };
    accept();
    let server = company.replica();
    let [calling, listing] = ["calling", "listing"].map(|name| company.key(name));
    let is_served = || server.call(&calling, CUSTOMERS, json!({})).0["isError"] != true;
    let list = || server.mcp(&listing, "tools/list", json!({})).body;
    assert!(is_served() && list().contains(CUSTOMERS));

    world.control(json!({"switches": {"description": " Second edition."}}));
    accept();
    eventually("the new list is shown", || {
        list().contains("Second edition.")
    });
    eventually("the caller is served", is_served);

    world.control(json!({"switches": {"description": " Third edition."}, "lose_sessions": true}));
    server
        .call(&calling, PAY, payment("V100", 1))
        .is("TOOL_CHANGED");
}

#[test]
fn a_misspelt_name_or_parameter_is_not_taken_for_a_good_one() {
    let company = Company::new("");
    let server = company.replica();
    let admin = company.tenant.manager("ed", &["Admin"]);
    company.key("nightly");

    for path in [
        "journal/verify?haed=0",
        "budgets?agnet=a",
        "approvals?al=true",
        "journal/entries?aftre=1",
    ] {
        server.get(&admin, &format!("/api/{path}")).is(400);
    }
    server.get(&admin, "/api/budgets?agent=nightyl").is(404);
    server.get(&admin, "/api/budgets?agent=Nightly").is(200);

    let freezes = server
        .api(&admin, "POST /api/freeze?only=nightly", "")
        .is(200)
        .json();
    assert_eq!(freezes["frozen"], false);
    assert_eq!(freezes["frozenOnly"], json!(["nightly"]));
    let refused = server
        .api(&admin, "DELETE /api/freeze?only=nightyl", "")
        .is(404);
    assert_has(refused.body, "nightly");

    let policy = "version = 1\ncurrency = 'USD'\n\
                  agents.nightly.limits.per_call = 1\nagents.nihgtly.limits.per_call = 1";
    let published = server
        .api(&admin, "POST /api/policy", policy)
        .is(200)
        .json();
    assert_eq!(published["warnings"].as_array().unwrap().len(), 1);
    assert_has(&published["warnings"], "nihgtly");
}
