//! A second person.

use super::{TIERS, keyed};
use crate::support::{mock::Mock, server::*, *};

fn approve(id: &str) -> String {
    format!("POST /api/approvals/{id}/approve")
}

#[test]
fn only_another_person_with_the_role_and_the_scope_approves() {
    let company = Company::new(TIERS);
    let tenant = &company.tenant;
    let [one, other] = company.replicas();
    let ada = tenant.user("ada");
    one.call(&ada, PAY, payment("V100", 1000)).ok();
    let held = one
        .call(&ada, PAY, payment("V100", 1001))
        .is("APPROVAL_REQUIRED");
    let id = held.detail("approvalId");

    let roles = ["User", "Approver"];
    for refused in [
        tenant.manager("ada", &roles),
        tenant.manager("bo", &["Admin", "Auditor"]),
        tenant.token("bo", json!({"scp": "Books.Use", "roles": roles})),
        tenant.token(
            "bo",
            json!({"scp": "Books.Use Books.Manage", "roles": roles}),
        ),
        tenant.token(
            "robot",
            json!({"idtyp": "app", "scp": "Books.Manage", "roles": roles}),
        ),
        company.key("approver"),
    ] {
        other.api(&refused, &approve(id), "").is(403);
    }
    assert_has(
        company.world.run(&["approvals", "approve", id]).stderr,
        "Approver",
    );
    one.call(&ada, PAY, payment("V100", 1001))
        .is("APPROVAL_REQUIRED");

    other
        .api(
            &tenant.manager("bo", &roles),
            &approve(id),
            json!({"note": "Seen the bill"}),
        )
        .is(200);
    // It is Ada's, and for that amount.
    one.call(&tenant.user("cy"), PAY, payment("V200", 1001))
        .is("APPROVAL_REQUIRED");
    let paid = other.call(&ada, "bc_proxy_wait", json!({"id": id})).ok();
    assert_has(&paid.envelope()["approved_by"], "bo@example.com");
    assert_eq!(
        (
            company.world.writes_seen(),
            company.world.seen("user", "bo@example.com")
        ),
        (2, 0)
    );
    assert_has(
        company.world.run(&["journal", "export"]).stdout,
        "Seen the bill",
    );
}

#[test]
fn waits_that_race_all_get_the_one_result() {
    let company = Company::new(TIERS);
    let replicas = company.replicas();
    let ada = company.tenant.user("ada");
    let held = replicas[0]
        .call(&ada, PAY, payment("V100", 1802))
        .is("APPROVAL_REQUIRED");
    let id = held.detail("approvalId");
    replicas[0]
        .api(
            &company.tenant.manager("bo", &["Approver"]),
            &approve(id),
            "",
        )
        .is(200);
    company
        .world
        .fault(json!({"kind": "delay", "on": "read", "ms": 300}));

    std::thread::scope(|scope| {
        for server in replicas.iter().cycle().take(4) {
            scope.spawn(|| {
                assert_has(
                    &server
                        .call(&ada, "bc_proxy_wait", json!({"id": id}))
                        .ok()
                        .envelope()["approved_by"],
                    "bo@",
                )
            });
        }
    });
    assert_eq!(company.world.writes_seen(), 1);
}

#[test]
fn the_highest_tier_needs_its_count_of_different_people() {
    let company = Company::new(TIERS);
    let tenant = &company.tenant;
    let [one, other] = company.replicas();
    let key = company.key("nightly");
    let pay = || one.call(&key, PAY, payment("V100", 30_000));
    let held = pay()
        .is("APPROVAL_REQUIRED")
        .says(&["Controller", "25,000"]);
    let line = approve(held.detail("approvalId"));
    let status = one.call(&key, "bc_proxy_status", json!({})).data();
    assert_has(
        &status["policy"]["rules"],
        "above 25,000.00 USD is approved by 2 people with the role Controller",
    );

    one.api(&tenant.manager("bo", &["Approver"]), &line, "")
        .is(403);
    let first = one
        .api(&tenant.manager("cy", &["Controller"]), &line, "")
        .is(200);
    assert_eq!(first.json()["state"], "pending");
    let renamed = json!({"scp": "Books.Manage", "roles": ["Controller"], "preferred_username": "other@example.com"});
    other.api(&tenant.token("cy", renamed), &line, "").is(403);
    pay().is("APPROVAL_REQUIRED");

    other
        .api(&tenant.manager("di", &["Controller"]), &line, "")
        .is(200);
    let paid = pay().ok();
    for name in ["cy@example.com", "di@example.com"] {
        assert_has(&paid.envelope()["approved_by"], name);
    }
    assert_eq!(company.world.writes_seen(), 1);
}

#[test]
fn a_rule_with_no_tier_needs_one_approver_and_a_denial_stands() {
    let company = Company::new("limits.approve_above = 10");
    let server = company.replica();
    let ada = company.tenant.user("ada");
    let held = server
        .call(&ada, PAY, payment("V100", 11))
        .is("APPROVAL_REQUIRED");
    let id = held.detail("approvalId");

    let approver = company.tenant.manager("bo", &["Approver"]);
    server
        .api(
            &approver,
            &format!("POST /api/approvals/{id}/deny"),
            json!({"note": "Not ours"}),
        )
        .is(200);
    assert_ne!(server.api(&approver, &approve(id), "").status, 200);
    server
        .call(&ada, PAY, payment("V100", 11))
        .is("APPROVAL_DENIED")
        .says(&["Not ours"]);
    assert_eq!(company.world.writes_seen(), 0);
}

#[test]
fn an_approval_is_for_the_facts_that_were_shown() {
    let company = Company::new(TIERS);
    let world = &company.world;
    let server = company.replica();
    let ada = company.tenant.user("ada");
    let draft = world.draft_invoice(
        json!({"vendorNumber": "V100", "vendorInvoiceNumber": "A-1"}),
        2000,
    );
    let held = server
        .call(&ada, POST, draft.clone())
        .is("APPROVAL_REQUIRED");
    server
        .api(
            &company.tenant.manager("bo", &["Approver"]),
            &approve(held.detail("approvalId")),
            "",
        )
        .is(200);

    let line = json!({"documentId": draft["id"], "lineType": "Account", "lineObjectNumber": "6100", "quantity": 1, "unitCost": 500});
    world.behind_the_back(LINE, line);
    let again = server.call(&ada, POST, draft).is("APPROVAL_REQUIRED");
    assert_ne!(again.detail("approvalId"), held.detail("approvalId"));
    assert_eq!(world.writes_seen(), 0);
}

#[test]
fn the_webhook_has_the_link_once() {
    let receiver = Mock::start(|_, _| None);
    let company = Company::in_world(World::new().with("HOOK_SECRET", "a-long-shared-secret"));
    company.publish(&format!(
        "{TIERS}[[events.webhooks]]\nurl = '{}/hook'\nsecret_env = 'HOOK_SECRET'",
        receiver.url
    ));
    let [server, _other] = company.replicas();

    let held = server
        .call(&company.tenant.user("ada"), PAY, payment("V100", 2000))
        .is("APPROVAL_REQUIRED");
    let link = format!("{}/approvals/{}", server.url, held.detail("approvalId"));
    let is_request =
        |request: &mock::Request| request.body["type"].to_string().contains("approval");
    let told = until("the approver is told", || {
        receiver.requests().into_iter().find(is_request)
    });
    assert_has(&told.body, &link);
    assert_eq!(
        receiver.requests().into_iter().filter(is_request).count(),
        1
    );
}

#[test]
fn amounts_that_add_up_past_a_tier_need_that_tiers_people() {
    let company = Company::new(&format!("payables.split = 'approve'\n{TIERS}"));
    let server = company.replica();
    let ada = company.tenant.user("ada");
    let approver = company.tenant.manager("bo", &["Approver"]);
    let pay = |amount, key| server.call(&ada, PAY, keyed(payment("V100", amount), key));

    pay(600, "a").ok();
    pay(401, "b").is("APPROVAL_REQUIRED").says(&["1,001"]);

    let held = pay(20_000, "c").is("APPROVAL_REQUIRED");
    server
        .api(&approver, &approve(held.detail("approvalId")), "")
        .is(200);
    pay(20_000, "c").ok();
    assert_has(&pay(20_000, "c").ok().envelope()["approved_by"], "bo@");

    let held = pay(20_001, "d")
        .is("APPROVAL_REQUIRED")
        .says(&["Controller"]);
    server
        .api(&approver, &approve(held.detail("approvalId")), "")
        .is(403);
}

#[test]
fn a_payment_that_is_moved_to_a_vendor_counts_towards_their_sum() {
    let company = Company::new(&format!("payables.split = 'approve'\n{TIERS}"));
    let server = company.replica();
    let key = company.key("nightly");
    let pay = |vendor, amount| server.call(&key, PAY, payment(vendor, amount));
    let name_vendor = |paid: &Outcome, vendor| {
        let line = paid.data();
        let change = json!({"id": line["id"], "If-Match": line["@odata.etag"], "journalId": PAYMENTS, "vendorNumber": vendor});
        server.call(&key, "Modify_VendorPayment_PAG30060", change)
    };

    let first = pay("V100", 600).ok();
    name_vendor(&first, "v100").ok();
    name_vendor(&pay("V200", 401).ok(), "V100").is("APPROVAL_REQUIRED");
    name_vendor(&pay("V200", 400).ok(), "V100").ok();
    pay("V100", 1).is("APPROVAL_REQUIRED");
}
