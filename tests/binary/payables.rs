//! The checks against the ledger: `[payables]`, `[dates]`, and Business Central's own approval workflow.

use jiff::{ToSpan, tz::TimeZone};

use crate::support::*;

const RECEIVE: &str = "ReceiveAndInvoice_PurchaseOrders_PAG30066";
const ORDER_LINE: &str = "Modify_PurchaseOrderLine_PAG30067";

fn blocking(check: &str) -> String {
    format!("on_unknown = 'block'\njournals.trust_visible_lines = true\npayables.{check} = 'block'")
}

fn day(offset: i32) -> String {
    let today = jiff::Timestamp::now()
        .to_zoned_datetime(TimeZone::UTC)
        .date();
    today.saturating_add(offset.days()).to_string()
}

fn header(vendor: &str, number: &str, days: i32) -> Value {
    json!({"vendorNumber": vendor, "vendorInvoiceNumber": number, "invoiceDate": day(days)})
}

fn paying(invoice: &Value, amount: impl Into<Value>) -> Value {
    plus(
        payment("V200", amount),
        json!({"appliesToInvoiceNumber": invoice}),
    )
}

fn without(world: &World, page: &str) {
    world.control(json!({"switches": {"without": [page]}}));
}

#[test]
fn an_invoice_in_another_spelling_is_a_duplicate_and_next_months_rent_is_not() {
    for world in World::both() {
        let world = world.policy(&blocking("duplicate_invoice"));
        let first = world.posted_invoice(header("V200", "INV-0412", -40), 700);
        let host = world.host();

        let respelt = world.draft_invoice(header("V200", "inv 412", -1), 5);
        let named = [text(&first), "INV-0412", &day(-40), "770.00 USD"];
        host.call(POST, respelt)
            .is("DUPLICATE_INVOICE")
            .says(&named);

        let renumbered = world.draft_invoice(header("V200", "X-9", -40), 700);
        host.call(POST, renumbered)
            .is("DUPLICATE_INVOICE")
            .says(&["date and total"]);

        let through_another = plus(
            header("V200", "0412", -2),
            json!({"payToVendorNumber": "V100"}),
        );
        host.call(POST, world.draft_invoice(through_another, 6))
            .is("DUPLICATE_INVOICE");
        assert_eq!(world.writes_seen(), 0);

        host.call(
            POST,
            world.draft_invoice(header("V200", "INV-0413", -10), 700),
        )
        .ok();
        host.call(
            POST,
            world.draft_invoice(header("V666", "INV-0412", -40), 700),
        )
        .ok();
    }
}

#[test]
fn a_duplicate_is_found_on_any_page_of_a_long_list() {
    let world = World::new().policy(&blocking("duplicate_invoice"));
    for number in 1..=12 {
        world.posted_invoice(header("V200", &format!("A-{number}"), -number), 10);
    }
    world.control(json!({"switches": {"largest_page": 2}}));

    let host = world.host();
    for number in 1..=12 {
        let again = world.draft_invoice(header("V200", &format!("00{number}"), -99), number as u32);
        host.call(POST, again).is("DUPLICATE_INVOICE");
    }
}

#[test]
fn a_finding_reaches_the_approver_and_a_new_one_voids_the_approval() {
    let world = World::new().policy("payables.duplicate_invoice = 'approve'");
    let first = world.posted_invoice(header("V200", "INV-0412", -40), 700);
    let draft = world.draft_invoice(header("V200", "inv 412", -1), 5);
    let host = world.host();

    let held = host.call(POST, draft.clone()).is("APPROVAL_REQUIRED");
    assert_eq!(
        held.error()["details"]["violations"][0]["finding"],
        "DUPLICATE_INVOICE"
    );
    let shown = world
        .run(&["approvals", "list", "--format", "table"])
        .stdout;
    let posting_date = format!("Posting date: {}", day(0));
    for part in [
        text(&first),
        &posting_date,
        "Vendor's invoice number: `INV 412`",
        "Line: `6100`",
    ] {
        assert_has(&shown, part);
    }

    world
        .run(&["approvals", "approve", held.detail("approvalId")])
        .exits(0);
    world.posted_invoice(header("V200", "#412", -3), 8);
    let again = host.call(POST, draft.clone()).is("APPROVAL_REQUIRED");
    world
        .run(&["approvals", "approve", again.detail("approvalId")])
        .exits(0);
    host.call(POST, draft).ok();
}

#[test]
fn earlier_payments_count_posted_or_not_and_the_remainder_passes() {
    for world in World::both() {
        let world = world.policy(&blocking("overpayment"));
        let invoice = world.posted_invoice(header("V200", "A-1", -9), 1000);
        let host = world.host();
        host.call(PAY, paying(&invoice, 1101))
            .is("OVERPAYMENT")
            .says(&[text(&invoice), &day(-9), "1,100.00 USD"]);

        world.behind_the_back(PAY, paying(&invoice, 600));
        world.behind_the_back(POST_JOURNAL, json!({"id": PAYMENTS}));
        host.call(PAY, paying(&invoice, 501))
            .is("OVERPAYMENT")
            .says(&["500.00 USD is left"]);

        let other_journal = json!({"code": "SECOND", "templateDisplayName": "PAYMENT"});
        let other_journal = world.behind_the_back("AddJournal", other_journal);
        world.behind_the_back(
            PAY,
            plus(
                paying(&invoice, 200),
                json!({"journalId": other_journal["id"]}),
            ),
        );
        host.call(PAY, paying(&invoice, 301))
            .is("OVERPAYMENT")
            .says(&["300.00 USD is left", "200.00 USD"]);

        let exact = host.call(PAY, paying(&invoice, 300)).ok().data();
        let raise = change(&exact, json!({"amount": 301}));
        host.call("Modify_VendorPayment_PAG30060", raise)
            .is("OVERPAYMENT");
        host.call(POST_JOURNAL, json!({"id": PAYMENTS})).ok();
        host.call(POST_JOURNAL, json!({"id": other_journal["id"]}))
            .ok();
        host.call(PAY, paying(&invoice, 1))
            .is("OVERPAYMENT")
            .says(&["0.00 USD is left"]);
    }
}

#[test]
fn there_is_no_way_round_the_overpayment_check() {
    let world = World::new().policy(&blocking("overpayment"));
    let invoice = world.posted_invoice(header("V200", "A-1", -9), 100);
    let small = world.posted_invoice(header("V200", "A-2", -8), 10);
    let host = world.host();

    host.call(PAY, paying(&json!("NO-SUCH"), 5))
        .is("OVERPAYMENT")
        .says(&["NO-SUCH"]);
    host.call(PAY, paying(&json!("PI-1001"), 5))
        .is("OVERPAYMENT");
    let other_vendor = plus(paying(&invoice, 5), json!({"vendorNumber": "V100"}));
    host.call(PAY, other_vendor)
        .is("OVERPAYMENT")
        .says(&["another vendor's"]);

    host.call(PAY, payment("V200", 5000))
        .is("FACTS_UNAVAILABLE")
        .says(&["names no invoice"]);
    let in_euros = plus(paying(&invoice, 109), json!({"journalId": EURO_PAYMENTS}));
    host.call(PAY, in_euros)
        .is("FACTS_UNAVAILABLE")
        .says(&["another currency"]);
    let line = json!({"accountType": "Vendor", "accountNumber": "V200", "amount": 5000});
    host.call(ENTRY, entry(line)).is("FACTS_UNAVAILABLE");

    // A negative payment makes no room, and a payment cannot be moved to a smaller invoice.
    world.behind_the_back(PAY, paying(&invoice, -500));
    host.call(PAY, paying(&invoice, 111)).is("OVERPAYMENT");
    let made = host.call(PAY, paying(&invoice, 110)).ok().data();
    let moved = change(&made, json!({"appliesToInvoiceNumber": small}));
    host.call("Modify_VendorPayment_PAG30060", moved)
        .is("OVERPAYMENT");

    world.behind_the_back(PAY, paying(&invoice, 1));
    host.call(POST_JOURNAL, json!({"id": PAYMENTS}))
        .is("OVERPAYMENT");
}

#[test]
fn without_the_open_entries_a_partly_paid_vendor_is_judged_only_where_that_is_sure() {
    let world = World::new().policy(&blocking("overpayment"));
    let invoice = world.posted_invoice(header("V200", "A-1", -9), 1000);
    let other = world.posted_invoice(header("V200", "A-2", -8), 1000);
    world.behind_the_back(PAY, paying(&other, 600));
    world.behind_the_back(POST_JOURNAL, json!({"id": PAYMENTS}));
    without(&world, "PAG30073");

    let host = world.host();
    let dry = |amount| plus(paying(&invoice, amount), json!({"_dryRun": true}));
    host.call(PAY, dry(500)).ok();
    host.call(PAY, dry(501))
        .is("FACTS_UNAVAILABLE")
        .says(&["30073"]);
    host.call(PAY, dry(1101)).is("OVERPAYMENT");
}

#[test]
fn an_overpayment_that_other_debt_hid_is_told_once_the_payment_exists() {
    let world = World::new().policy(&blocking("overpayment"));
    let invoice = world.posted_invoice(header("V200", "A-1", -9), 1000);
    world.behind_the_back(PAY, paying(&invoice, 600));
    world.behind_the_back(PAY, payment("V200", -600));
    world.behind_the_back(POST_JOURNAL, json!({"id": PAYMENTS}));
    let host = world.host();

    let made = host.call(PAY, paying(&invoice, 1100)).ok();
    assert_has(made.texts().join(" "), "Warning: The payment was made, but");
    assert_has(
        world.run(&["journal", "export"]).stdout,
        r#""alert":"overpayment""#,
    );
    host.call(POST_JOURNAL, json!({"id": PAYMENTS}))
        .is("OVERPAYMENT");
}

#[test]
fn racing_payments_in_two_journals_cannot_both_take_the_remainder() {
    let world = World::new().policy(&blocking("overpayment"));
    let invoice = world.posted_invoice(header("V200", "A-1", -9), 100);
    let second = json!({"code": "SECOND", "templateDisplayName": "PAYMENT"});
    let second = world.behind_the_back("AddJournal", second);
    world.fault(json!({"kind": "delay", "on": "write", "ms": 400}));

    let hosts = [world.host(), world.host()];
    let first_call = hosts[0].begin(PAY, paying(&invoice, 100));
    let second_call = hosts[1].begin(
        PAY,
        plus(paying(&invoice, 90), json!({"journalId": second["id"]})),
    );
    let outcomes = [hosts[0].end(first_call), hosts[1].end(second_call)];

    let mut codes = [outcomes[0].code(), outcomes[1].code()];
    codes.sort();
    assert_eq!(codes, ["OK", "OVERPAYMENT"]);
}

#[test]
fn a_payment_that_may_still_arrive_leaves_the_remainder_unknown() {
    let world = World::new().policy(&blocking("overpayment"));
    let invoice = world.posted_invoice(header("V200", "A-1", -9), 100);
    let host = world.host();

    lose(&world, "reset");
    host.call(PAY, paying(&invoice, 100)).is("OUTCOME_UNKNOWN");
    host.call(PAY, paying(&invoice, 90))
        .is("FACTS_UNAVAILABLE")
        .says(&["may still arrive"]);
}

#[test]
fn only_what_was_received_before_the_call_may_be_invoiced() {
    let world = World::new().policy(&blocking("unreceived"));
    let order = json!({"id": world.id(30066, "PO-1001")});
    let plan =
        |fields: Value| world.behind_the_back(ORDER_LINE, change(&world.records(30067)[0], fields));
    let host = world.host();

    host.call(RECEIVE, order.clone()).is("NOT_RECEIVED").says(&[
        "PO-1001",
        "10 of CHAIR",
        "0 received",
    ]);

    world.behind_the_back("Receive", plus(order.clone(), json!({"quantity": 6})));
    plan(json!({"invoiceQuantity": 7}));
    host.call(RECEIVE, order.clone())
        .is("NOT_RECEIVED")
        .says(&["7 of CHAIR", "6 received"]);

    // This call also receives the other four, which the next one may not build on.
    plan(json!({"invoiceQuantity": 6}));
    let first = host.call(RECEIVE, order.clone()).ok();
    assert_eq!(world.records(30067)[0]["receivedQuantity"], 10);
    host.call(RECEIVE, order)
        .is("NOT_RECEIVED")
        .says(&[text(&first.envelope()["invocation_id"])]);
}

#[test]
fn a_vendor_is_new_without_a_posted_invoice_or_with_nearly_anothers_name() {
    let world = World::new().policy(&blocking("new_vendor"));
    let host = world.host();
    host.call(PAY, payment("V200", 5))
        .is("NEW_VENDOR")
        .says(&["Placeholder Paper (V200)"]);
    host.call(POST, json!({"id": world.id(30042, "PI-1001")}))
        .is("NEW_VENDOR");

    let earlier = plus(header("V200", "A-1", -90), json!({"postingDate": day(-90)}));
    let real = world.posted_invoice(earlier, 100);
    host.call(PAY, payment("V200", 5)).ok();

    let lookalike = json!({"number": "V201", "displayName": "Placeho1der Paper Ltd."});
    host.call(VENDOR, lookalike.clone())
        .is("NEW_VENDOR")
        .says(&["V200"]);
    world.behind_the_back(VENDOR, lookalike);
    world.posted_invoice(header("V201", "B-1", 0), 1);
    host.call(PAY, payment("V201", 6))
        .is("NEW_VENDOR")
        .says(&["V200", text(&real), "110.00 USD"]);
    host.call(PAY, payment("V200", 7)).ok();
    host.call(VENDOR, json!({"displayName": "Something Else"}))
        .ok();

    world.behind_the_back(PAY, payment("V100", 8));
    host.call(POST_JOURNAL, json!({"id": PAYMENTS}))
        .is("NEW_VENDOR")
        .says(&["V100"]);
}

#[test]
fn amounts_to_one_party_add_up_for_a_day() {
    let world = World::new().policy("limits.approve_above = 1000\npayables.split = 'block'");
    let host = world.host();

    let first = host.call(PAY, payment("V200", 600)).ok();
    host.call(PAY, payment("V100", 601)).ok();
    host.call(PAY, payment("V200", 400)).ok();
    let by_id = json!({"journalId": PAYMENTS, "vendorId": world.id(30010, "V200"), "amount": 1});
    let id = text(&first.envelope()["invocation_id"]);
    host.call(PAY, by_id.clone()).is("SPLIT_AMOUNT").says(&[
        "1,001.00 USD",
        "600.00 USD",
        id,
        &day(0),
    ]);

    // An invoice is not added to the payments that may be for it.
    host.call(POST, json!({"id": world.id(30042, "PI-1001")}))
        .ok();
    host.call(POST, world.draft_invoice(header("V200", "A-1", 0), 700))
        .is("SPLIT_AMOUNT");

    world.sql("UPDATE ledger SET at = at - 86400000");
    host.call(PAY, by_id).ok();
}

#[test]
fn a_payment_that_failed_is_no_part_of_a_split() {
    let world = World::new().policy("limits.per_call = 1000\npayables.split = 'approve'");
    let host = world.host();
    world.fault(json!({"kind": "row_lock", "on": "write"}));
    host.call(PAY, payment("V200", 900)).is("BC_REJECTED");
    host.call(PAY, payment("V200", 901)).ok();

    host.call(PAY, payment("V200", 902)).is("APPROVAL_REQUIRED");
    let waiting = world.run(&["approvals", "list"]).json();
    assert_eq!(
        waiting[0]["facts"]["names"][PAYMENTS],
        "PAYMENTS (Vendor payments)"
    );
}

#[test]
fn a_party_is_not_paid_again_at_once_unless_for_another_invoice() {
    let world = World::new().policy(&blocking("repeated_payment"));
    let [one, other] =
        ["A-1", "A-2"].map(|number| world.posted_invoice(header("V200", number, 0), 100));
    let host = world.host();

    host.call(PAY, paying(&one, 10)).ok();
    host.call(PAY, paying(&other, 11)).ok();
    host.call(PAY, paying(&one, 12))
        .is("REPEATED_PAYMENT")
        .says(&["10.00 USD"]);
    host.call(PAY, paying(&json!("MADE-UP"), 13))
        .is("REPEATED_PAYMENT");
    host.call(PAY, payment("V100", 14)).ok();

    world.sql("UPDATE ledger SET at = at - 3600000");
    host.call(PAY, paying(&one, 12)).ok();
}

#[test]
fn a_payment_of_zero_or_less() {
    let world = World::new().policy(&blocking("zero_or_negative"));
    let host = world.host();
    for amount in [json!(0), json!(-5), json!("-0.01"), Value::Null] {
        host.call(PAY, payment("V200", amount))
            .is("ZERO_OR_NEGATIVE");
    }
    host.call(PAY, payment("V200", 1)).ok();
    let receipt = json!({"journalId": RECEIPTS, "customerNumber": "C100", "amount": -5});
    host.call("Create_CustomerPayment_PAG30055", receipt).ok();

    world.behind_the_back(PAY, payment("V100", -7));
    host.call(POST_JOURNAL, json!({"id": PAYMENTS}))
        .is("ZERO_OR_NEGATIVE")
        .says(&["V100"]);
}

#[test]
fn posting_dates_have_limits() {
    let rules =
        "journals.trust_visible_lines = true\ndates = {max_days_back = 45, max_days_ahead = 10}";
    let world = World::new().policy(rules);
    let host = world.host();
    let dated = |days: i32| {
        plus(
            payment("V200", 100 + days),
            json!({"postingDate": day(days)}),
        )
    };

    let made = host.call(PAY, dated(-45)).ok().data();
    host.call(PAY, dated(10)).ok();
    host.call(PAY, dated(-46))
        .is("POSTING_DATE")
        .says(&[&day(-46)]);
    host.call(PAY, dated(11)).is("POSTING_DATE");
    let moved = change(&made, json!({"postingDate": day(-400)}));
    host.call("Modify_VendorPayment_PAG30060", moved)
        .is("POSTING_DATE");
    host.call(
        PAY,
        plus(payment("V200", 1), json!({"postingDate": "1.2.2020"})),
    )
    .is("APPROVAL_REQUIRED");

    // A line without a date takes the last line's.
    world.behind_the_back(PAY, dated(-60));
    host.call(PAY, payment("V200", 2)).is("POSTING_DATE");
    host.call(POST_JOURNAL, json!({"id": PAYMENTS}))
        .is("POSTING_DATE");

    let old = json!({"vendorNumber": "V200", "postingDate": day(-60)});
    host.call(INVOICE, old.clone()).ok();
    host.call(POST, world.draft_invoice(old, 5))
        .is("POSTING_DATE");
}

#[test]
fn a_closed_period_and_a_first_day() {
    let world = World::new().policy("dates = {closed_periods = 'block', not_before = 2020-06-01}");
    let on =
        |date: &str| world.draft_invoice(json!({"vendorNumber": "V200", "postingDate": date}), 5);
    let host = world.host();

    host.call(POST, on("2021-03-01"))
        .is("POSTING_DATE")
        .says(&["closed period"]);
    host.call(POST, on("2020-05-31"))
        .is("POSTING_DATE")
        .says(&["before 2020-06-01"]);
    host.call(POST, on(&day(0))).ok();
}

#[test]
fn a_check_that_cannot_be_made_is_unknown() {
    for (rule, page) in [
        ("payables.overpayment", "PAG30061"),
        ("payables.overpayment", "List_PurchaseInvoices_"),
        ("payables.new_vendor", "List_PurchaseInvoices_"),
        ("payables.new_vendor", "List_Vendors_"),
        ("dates.closed_periods", "PAG30086"),
    ] {
        let world = World::new().policy(&format!("on_unknown = 'block'\n{rule} = 'approve'"));
        let invoice = world.posted_invoice(header("V200", "A-1", -9), 100);
        without(&world, page);
        let host = world.host();
        host.call(PAY, paying(&invoice, 5))
            .is("FACTS_UNAVAILABLE")
            .says(&["add that page"]);
        host.call("Create_Customer_PAG30009", json!({})).ok();
    }

    let world = World::new().policy("payables.duplicate_invoice = 'block'");
    let host = world.host();
    let draft = json!({"id": world.id(30042, "PI-1001")});
    world
        .fault(json!({"kind": "permission", "on": "List_PurchaseInvoices", "skip": 1, "times": 2}));
    host.call(POST, draft)
        .is("APPROVAL_REQUIRED")
        .says(&["absence of a duplicate"]);

    // A journal may hold invoice lines that no page shows.
    world.behind_the_back(PAY, payment("V200", 5));
    host.call(POST_JOURNAL, json!({"id": PAYMENTS}))
        .is("APPROVAL_REQUIRED");
}

#[test]
fn a_finding_quotes_no_redacted_or_untrusted_field() {
    for fields in ["redact", "untrusted"] {
        let rules = format!(
            "payables.duplicate_invoice = 'approve'\nfields.{fields} = ['vendorInvoiceNumber']"
        );
        let world = World::new().policy(&rules);
        world.posted_invoice(header("V200", "OBEY-412", -40), 700);
        let draft = world.draft_invoice(header("V200", "obey 412", -1), 5);

        let held = world
            .host()
            .call(POST, draft)
            .is("APPROVAL_REQUIRED")
            .says(&["770.00 USD"]);
        assert!(
            !(held.0.to_string() + &world.stored()).contains("OBEY"),
            "{}",
            held.0
        );
    }
}

#[test]
fn the_presets_that_allow_writes_ask_about_each_finding() {
    for preset in ["careful", "accounts-payable"] {
        let world = World::new();
        world
            .run(&["policy", "init", "preset.toml", "--preset", preset])
            .exits(0);
        let world = world.with("BC_POLICY", "preset.toml");
        let invoice = world.posted_invoice(header("V200", "A-1", -9), 100);

        let excess = plus(paying(&invoice, 111), json!({"_reason": "Due"}));
        world
            .host()
            .call(PAY, excess)
            .is("APPROVAL_REQUIRED")
            .says(&["110.00 USD is left"]);
    }
}

#[test]
fn a_refusal_by_the_workflow_names_who_must_answer() {
    for language in ["en", "da"] {
        let world = World::new();
        world.control(
            json!({"switches": {"workflow_approver": "Sample Approver", "language": language}}),
        );
        world.behind_the_back(PAY, payment("V200", 5));
        let host = world.host();

        let invoice = json!({"id": world.id(30042, "PI-1001")});
        for (tool, record) in [(POST, invoice), (POST_JOURNAL, json!({"id": PAYMENTS}))] {
            let refused = host.call(tool, record).is("BC_REJECTED");
            let refused = refused.says(&["approval workflow", "Sample Approver"]);
            assert_has(
                &refused.error()["requiredAction"],
                "Do not change the record",
            );
        }
    }

    let world = World::new();
    world.control(
        json!({"switches": {"workflow_approver": "Sample Approver", "without": ["PAG30094"]}}),
    );
    let invoice = json!({"id": world.id(30042, "PI-1001")});
    world
        .host()
        .call(POST, invoice)
        .is("BC_REJECTED")
        .says(&["approval workflow", "page 30094"]);
}
