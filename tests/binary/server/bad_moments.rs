//! Something changes or breaks between two steps of one piece of work.

use super::keyed;
use crate::support::{http::Gateway, server::*, *};

const INVOICES: &str = "List_PurchaseInvoices_PAG30042";

/// Posts an invoice of 55, and does `meanwhile` once its total has been read.
fn post_while(company: &Company, meanwhile: impl FnOnce(&Value)) -> Outcome {
    let world = &company.world;
    let server = company.replica();
    let key = company.key("nightly");
    let invoice = world.draft_invoice(json!({"vendorNumber": "V100"}), 50);
    world.fault(json!({"kind": "delay_after", "on": INVOICES, "ms": 4000}));

    let mut call = server.begin(&key, POST, invoice.clone());
    eventually("it is read", || world.seen("action", INVOICES) > 0);
    meanwhile(&invoice);
    outcome(call.receive().unwrap())
}

#[test]
fn a_policy_that_is_published_while_the_facts_are_read_judges_the_write() {
    let company = Company::new("limits.per_call = 100");
    post_while(&company, |_| company.publish("limits.per_call = 10")).is("EXCEEDS_SINGLE_LIMIT");
    assert_eq!(company.world.writes_seen(), 0);
}

#[test]
#[ignore = "needs scripts/postgres"]
fn facts_are_read_again_if_the_documents_lock_was_lost() {
    let company = Company::new("limits.per_call = 100");
    let as_another_replica_would = |invoice: &Value| {
        company.world.sql("DELETE FROM locks");
        let line = json!({
            "documentId": invoice["id"],
            "lineType": "Account",
            "lineObjectNumber": "6100",
            "quantity": 1,
            "unitCost": 500,
        });
        company.world.behind_the_back(LINE, line);
    };
    post_while(&company, as_another_replica_would).is("EXCEEDS_SINGLE_LIMIT");
}

#[test]
#[ignore = "needs scripts/postgres"]
fn a_lock_whose_answer_was_lost_does_not_stay_taken() {
    let company = Company::new("limits.per_call = 100");
    let gateway = Gateway::start();
    let server = company.replica_behind(&gateway);
    let key = company.key("nightly");

    gateway.lose_answer_to("document-");
    server.call(&key, PAY, payment("V100", 1)).ok();
    assert!(gateway.has_lost_the_answer());
    company.replica().call(&key, PAY, payment("V100", 2)).ok();
}

#[test]
fn a_write_that_was_given_up_and_then_succeeds_counts_after_all() {
    let company = Company::new("limits.per_day = 100");
    let world = &company.world;
    let server = company.replica();
    let key = company.key("nightly");
    let arguments = keyed(payment("V100", 60), "k");
    world.fault(json!({"kind": "delay", "on": "write", "ms": 4000}));

    // As if its replica had been stalled for longer than any request can take.
    let mut call = server.begin(&key, PAY, arguments.clone());
    eventually("it is sent", || world.writes_seen() == 1);
    world.sql("UPDATE writes SET state = 'unknown', settle_after = 0");
    let id = text(&world.journal()[0]["invocation_id"]).to_owned();
    world.run(&["journal", "resolve", &id, "--not-committed"]);
    assert_eq!(world.journal()[0]["status"], "failed");

    outcome(call.receive().unwrap()).ok();
    assert_has(world.run(&["journal", "export"]).stdout, "ran_after_all");
    assert_eq!(
        server.call(&key, PAY, arguments).ok().envelope()["replayed"],
        true
    );
    server
        .call(&key, PAY, payment("V200", 41))
        .is("EXCEEDS_BUDGET");
    world.run(&["journal", "verify"]).exits(0);
}

#[test]
#[ignore = "needs scripts/postgres"]
fn a_move_that_is_interrupted_leaves_the_desk_frozen_and_can_be_repeated() {
    let mut company = Company::in_world(World::new().policy("limits.per_day = 1000"));
    let gateway = Gateway::start();
    let address = company.database_address();
    gateway.route_to(vec![address.clone()]);
    let url = company.world.variables.remove("BC_DATABASE_URL").unwrap();
    let desk = company.world.with("BC_AUTH_MODE", "client_credentials");
    let pay = ["call", PAY, "--args", &payment("V100", 9).to_string()];
    desk.run(&pay).exits(0);

    let move_to = |url: &str| desk.run(&["journal", "move", "--to", url]);
    assert_has(move_to(&url.replace("/world_", "/none_")).stderr, "created");
    desk.run(&pay).exits(0);

    gateway.lose_answer_to("INSERT INTO entries");
    assert_has(
        move_to(&url.replace(&address, &gateway.address)).stderr,
        "frozen",
    );
    assert_has(desk.run(&pay).stderr, "FROZEN");

    move_to(&url).exits(0);
    let on_the_server = desk.with("BC_DATABASE_URL", &url);
    on_the_server.run(&pay).exits(0);
}
