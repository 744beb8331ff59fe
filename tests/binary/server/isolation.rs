//! No caller sees what is another's.

use super::{TIERS, keyed};
use crate::support::{server::*, *};

#[test]
fn keys_waits_and_batches_belong_to_their_caller() {
    let company = Company::new("");
    let [one, other] = company.replicas();
    let [ada, bo] = ["ada", "bo"].map(|name| company.tenant.user(name));

    let secret = plus(payment("V100", 11), json!({"description": "Only for Ada"}));
    let paid = one.call(&ada, PAY, keyed(secret.clone(), "k")).ok();
    let own = other.call(&bo, PAY, keyed(payment("V200", 12), "k")).ok();
    assert_eq!(own.envelope()["replayed"], false);
    assert_eq!(
        other.call(&ada, PAY, keyed(secret, "k")).ok().envelope()["replayed"],
        true
    );

    let id = &paid.envelope()["invocation_id"];
    other.call(&ada, "bc_proxy_wait", json!({"id": id})).ok();
    for id in [id.clone(), text(id)[..8].into(), "1".into()] {
        other
            .call(&bo, "bc_proxy_wait", json!({"id": id}))
            .is("NOT_FOUND");
    }

    let steps = json!({"steps": [{"name": "pay", "tool": PAY, "arguments": payment("V100", 13)}]});
    let run = one.call(&ada, "bc_proxy_batch", steps).ok().data()["runId"].take();
    other
        .call(&ada, "bc_proxy_batch", json!({"resume": run}))
        .ok();
    other
        .call(&bo, "bc_proxy_batch", json!({"resume": run}))
        .is("NOT_FOUND");
    assert_eq!(company.world.writes_seen(), 3);
}

#[test]
fn an_unknown_write_holds_back_a_colleague_without_showing_itself() {
    let company = Company::new("");
    let [one, other] = company.replicas();
    let [ada, bo] = ["ada", "bo"].map(|name| company.tenant.user(name));
    let secret = plus(payment("V100", 11), json!({"comment": "Only for Ada"}));

    lose(&company.world, "reset");
    one.call(&ada, PAY, secret).is("OUTCOME_UNKNOWN");
    let held = other
        .call(&bo, PAY, payment("V100", 11))
        .is("OUTCOME_UNKNOWN");
    let status = other.call(&bo, "bc_proxy_status", json!({})).ok();
    assert!(
        !format!("{held:?}{status:?}").contains("Only for Ada"),
        "{held:?}{status:?}"
    );
}

#[test]
fn an_approval_is_seen_only_by_those_whom_it_concerns() {
    let company = Company::new(TIERS);
    let tenant = &company.tenant;
    let server = company.replica();
    let held = server
        .call(&tenant.user("ada"), PAY, payment("V100", 4321))
        .is("APPROVAL_REQUIRED");
    let id = held.detail("approvalId");

    server
        .call(
            &tenant.user("bo"),
            "bc_proxy_wait",
            json!({"id": id, "timeoutMs": 1}),
        )
        .is("NOT_FOUND");
    let status = server
        .call(&tenant.user("bo"), "bc_proxy_status", json!({}))
        .ok();
    assert!(!format!("{status:?}").contains(id));

    for (name, roles, sees) in [
        ("bo", ["User"], 0),
        ("ada", ["User"], 1),
        ("cy", ["Approver"], 1),
        ("di", ["Auditor"], 1),
    ] {
        let token = tenant.manager(name, &roles);
        assert_eq!(
            list(&server.get(&token, "/api/approvals").is(200).json()).len(),
            sees,
            "{name}"
        );
        assert_eq!(
            server.get(&token, &format!("/api/approvals/{id}")).status == 200,
            sees == 1
        );
    }
}

#[test]
fn each_caller_has_the_tool_list_of_their_own_rules() {
    let company = Company::new("[roles.Intern.access]\nallow = ['read']");
    let server = company.replica();
    let intern = company.tenant.token(
        "bo",
        json!({"scp": "Books.Use", "roles": ["User", "Intern"]}),
    );
    let offers_payments = |token: &str| {
        server
            .mcp(token, "tools/list", json!({}))
            .is(200)
            .body
            .contains(PAY)
    };

    let ada = company.tenant.user("ada");
    assert_eq!(
        [&ada, &intern, &ada].map(|token| offers_payments(token)),
        [true, false, true]
    );
    server
        .call(&intern, PAY, payment("V100", 1))
        .is("ACCESS_DENIED");
}

#[test]
fn redaction_holds_on_every_route_even_for_what_was_stored_before() {
    let company = Company::new("");
    let server = company.replica();
    let ada = company.tenant.user("ada");
    let vendor = keyed(
        json!({"displayName": "Fern Ltd", "email": "hidden@fern.example"}),
        "k",
    );
    let made = server.call(&ada, VENDOR, vendor).ok();
    let id = text(&made.envelope()["invocation_id"]);

    company.publish("fields.redact = ['email']");
    let auditor = company.tenant.manager("di", &["Auditor"]);
    let answers = [
        format!(
            "{:?}",
            server.call(&ada, "List_Vendors_PAG30010", json!({})).ok()
        ),
        format!(
            "{:?}",
            server.call(&ada, "bc_proxy_wait", json!({"id": id})).ok()
        ),
        server
            .get(&auditor, &format!("/api/journal/{id}"))
            .is(200)
            .body,
        server.get(&auditor, "/api/journal").is(200).body,
        server.get(&auditor, "/api/journal/entries").is(200).body,
    ];
    for answer in answers {
        assert!(
            answer.contains("Fern Ltd") && !answer.contains("hidden@"),
            "{answer}"
        );
    }
}

#[test]
fn a_name_that_is_redacted_later_leaves_the_stored_sentences_too() {
    let company = Company::new(&format!("parties.block = ['V666']\n{TIERS}"));
    let server = company.replica();
    let ada = company.tenant.user("ada");
    let paid = server.call(&ada, PAY, payment("V100", 10)).ok();
    server
        .call(&ada, PAY, payment("V100", 2000))
        .is("APPROVAL_REQUIRED");

    let auditor = company.tenant.manager("di", &["Auditor"]);
    let paths = [
        "journal",
        "journal/entries",
        "approvals",
        &format!("journal/{}", text(&paid.envelope()["invocation_id"])),
    ];
    let naming = || {
        paths.map(|path| {
            server
                .get(&auditor, &format!("/api/{path}"))
                .is(200)
                .body
                .contains("Notional")
        })
    };
    assert_eq!(naming(), [true; 4]);
    company.publish("fields.redact = ['displayName']");
    assert_eq!(naming(), [false; 4]);
}

#[test]
fn a_value_that_is_redacted_later_leaves_keys_reasons_replays_and_the_status_too() {
    let company = Company::new(&format!("parties.block = ['V666']\n{TIERS}"));
    let server = company.replica();
    let ada = company.tenant.user("ada");
    let commented = |amount, key| {
        let more = json!({"comment": "HIDDEN-4242", "_reason": "See hidden 4242"});
        keyed(plus(payment("V100", amount), more), key)
    };
    server.call(&ada, PAY, commented(10, "k-HIDDEN-4242")).ok();
    server
        .call(&ada, PAY, commented(2000, "second"))
        .is("APPROVAL_REQUIRED");

    let auditor = company.tenant.manager("di", &["Auditor"]);
    let draft = "version = 1\ncurrency = 'USD'\nlimits.per_call = 1";
    let showing = |word: &str| {
        let get = |path| server.get(&auditor, path).is(200).body;
        let answers = [
            get("/api/journal"),
            get("/api/journal/entries"),
            get("/api/approvals"),
            server
                .api(&auditor, "POST /api/policy/replay", draft)
                .is(200)
                .body,
            server
                .call(&ada, "bc_proxy_status", json!({}))
                .ok()
                .0
                .to_string(),
        ];
        answers.map(|answer| answer.to_lowercase().contains(word))
    };
    assert_eq!(showing("hidden")[..3], [true; 3]);
    assert_eq!(showing("notional"), [true; 5]);

    company.publish("fields.redact = ['comment']");
    assert_eq!(showing("hidden"), [false; 5]);
    company.publish("fields.redact = ['displayName']");
    assert_eq!(showing("notional"), [false; 5]);

    server.call(&ada, "List_Vendors_PAG30010", json!({})).ok();
    company.publish("parties.block = ['V666']");
    let paid = server.call(&ada, PAY, payment("V100", 11)).ok();
    assert_has(&paid.envelope()["summary"], "Notional");
}
