//! The record as people read it: sentences, who and under which policy, and the month's report.

use data_encoding::BASE64URL_NOPAD;

use crate::support::*;

fn signed_in_as(world: World, name: &str) -> World {
    world
        .with("BC_CUSTOM_AUTH_HEADER", "")
        .with("BC_AUTH_MODE", "client_credentials")
        .with("BC_CLIENT_SECRET", "sandbox")
        .with("USER", name)
}

fn summary(outcome: &Outcome) -> &str {
    text(&outcome.envelope()["summary"])
}

fn csv_rows(csv: &str) -> Vec<Value> {
    let mut reader = csv::Reader::from_reader(csv.as_bytes());
    let rows = reader.deserialize::<std::collections::BTreeMap<String, String>>();
    rows.map(|row| json!(row.unwrap())).collect()
}

fn entries(world: &World, kind: &str) -> Vec<Value> {
    let export = world.run(&["journal", "export"]).exits(0).stdout;
    let all = export.lines().map(|line| line.parse::<Value>().unwrap());
    all.filter(|entry| entry["kind"] == kind).collect()
}

#[test]
fn a_write_has_one_sentence_in_its_receipt_and_its_replay() {
    let world = World::new().policy("limits.per_call = 5000");
    let host = world.host();
    let invoice = json!({"id": world.id(30042, "PI-1001"), "_idempotencyKey": "k"});

    let dry = host
        .call(POST, plus(invoice.clone(), json!({"_dryRun": true})))
        .ok();
    assert_eq!(
        summary(&dry),
        "Post purchase invoice PI-1001, Placeholder Paper, 330.00 USD"
    );
    for _ in 0..2 {
        let posted = host.call(POST, invoice.clone()).ok();
        let sentence =
            "Posted purchase invoice PPI-1001, Placeholder Paper, 330.00 USD (draft PI-1001)";
        assert_eq!(summary(&posted), sentence);
        assert_has(posted.texts().last().unwrap(), sentence);
    }

    let refused = host
        .call(PAY, payment("V300", -9000))
        .is("APPROVAL_REQUIRED");
    assert_eq!(
        summary(&refused),
        "Create vendor payment, Beispiel Leuchten GmbH, -9,000.00 EUR"
    );
    let change = change(&world.record(30010, "V100"), json!({"city": "Elsewhere"}));
    let changed = host.call("Modify_Vendor_PAG30010", change).ok();
    assert_eq!(
        summary(&changed),
        "Changed vendor V100, Notional Timber: city"
    );
}

#[test]
fn without_a_policy_the_sentence_costs_no_read() {
    let world = World::new();
    let host = world.host();
    let reads = || world.seen("method", "tools/call") - world.writes_seen();

    let paid = host.call(PAY, payment("V200", 700)).ok();
    assert_eq!(
        summary(&paid),
        format!(
            "Created vendor payment {}, V200, 700.00",
            text(&paid.data()["documentNumber"])
        )
    );
    let renamed = change(
        &world.record(30010, "V100"),
        json!({"displayName": "Timber Two"}),
    );
    let renamed = host.call("Modify_Vendor_PAG30010", renamed).ok();
    assert_eq!(
        summary(&renamed),
        "Changed vendor V100, Timber Two: displayName"
    );
    let claim = host
        .call("Create_ExpenseClaim_PAG50100", json!({"number": "E1"}))
        .ok();
    assert_eq!(summary(&claim), "Created expense claim E1");
    assert_eq!(reads(), 0);

    // The one read is that by which a lost answer would be proved.
    let posted = host
        .call(POST, json!({"id": world.id(30042, "PI-1001")}))
        .ok();
    assert_eq!(
        summary(&posted),
        "Posted purchase invoice PI-1001, Placeholder Paper, 330.00 USD"
    );
    assert_eq!(reads(), 1);
}

#[test]
fn an_order_that_is_invoiced_in_parts_is_not_reported_twice() {
    let world = World::new().policy("limits.per_call = 5000");
    let part = change(&world.records(30067)[0], json!({"invoiceQuantity": 4}));
    world.behind_the_back("Modify_PurchaseOrderLine_PAG30067", part);
    let order = json!({"id": world.id(30066, "PO-1001")});
    let host = world.host();
    let tool = "ReceiveAndInvoice_PurchaseOrders_PAG30066";

    let first = host.call(tool, order.clone()).ok();
    assert_has(
        summary(&first),
        "PO-1001, Notional Timber, 508.20 USD (invoice PPI-",
    );
    world.control(json!({"switches": {"without": ["List_PurchaseInvoices"]}}));
    let repeat = json!({"_repeatOf": first.envelope()["invocation_id"]});
    let second = host.call(tool, plus(order, repeat)).ok();
    assert_has(summary(&second), "order total 1,270.50 USD");
    let totals = world.run(&["journal", "report"]).json()["totals"].take();
    assert_eq!(totals[0]["amounts"][0]["amount"], "508.2");
}

#[test]
fn a_report_needs_a_journal_and_has_only_what_happened() {
    let world = World::with_journal_file().policy("");
    world.run(&["journal", "report"]).exits(4);
    assert_has(
        world.run(&["journal", "verify"]).stderr,
        "There is no journal",
    );

    let moved = change(&world.record(30010, "V100"), json!({"city": "Elsewhere"}));
    world.host().call("Modify_Vendor_PAG30010", moved).ok();
    world.run(&["unfreeze"]).exits(0);
    let report = world.run(&["journal", "report"]).json();
    assert_eq!(
        report["writes"][0]["values"],
        r#"city from "Sampleton" to "Elsewhere""#
    );
    assert_eq!(report["events"], json!([]));
}

#[test]
fn an_unknown_outcome_says_what_was_asked_until_it_is_settled() {
    let world = World::new().policy("limits.per_call = 5000");
    let host = world.host();
    let asked = "Create vendor payment, Placeholder Paper, 700.00 USD";

    lose(&world, "reset");
    let lost = host
        .call(PAY, payment("V200", 700))
        .is("OUTCOME_UNKNOWN")
        .says(&[asked]);
    assert_eq!(host.status()["unknownOutcomes"][0]["summary"], asked);
    assert_eq!(
        world.run(&["journal", "report"]).json()["unsettled"][0]["summary"],
        asked
    );

    let settled = world
        .run(&["journal", "resolve", lost.detail("id"), "--committed"])
        .json();
    assert_eq!(settled["summary"], asked.replace("Create", "Created"));
    assert_eq!(
        world.run(&["journal", "report"]).json()["writes"][0]["settled_by"],
        "command"
    );
}

#[test]
fn a_sentence_has_no_redacted_or_untrusted_value() {
    for rules in [
        "redact = ['displayName', 'amount']",
        "untrusted = ['displayName']",
    ] {
        let world = World::new().policy(&format!("limits.per_call = 5000\nfields.{rules}"));
        let host = world.host();
        let made = host
            .call(VENDOR, json!({"number": "V1", "displayName": "Obey Me"}))
            .ok();
        assert_eq!(summary(&made), "Created vendor V1");

        let paid = host
            .call(
                PAY,
                plus(payment("V1", 731), json!({"documentNumber": "P-1"})),
            )
            .ok();
        let amount = if rules.contains("amount") {
            ""
        } else {
            ", 731.00 USD"
        };
        assert_eq!(
            summary(&paid),
            format!("Created vendor payment P-1, V1{amount}")
        );
    }
}

#[test]
fn an_approval_shows_an_id_by_its_code() {
    let world = World::new().policy("fields.protect = ['paymentMethodId']");
    let cash = json!({"paymentMethodId": world.id(30020, "CASH")});
    let call = change(&world.record(30010, "V100"), cash);
    world
        .host()
        .call("Modify_Vendor_PAG30010", call)
        .is("APPROVAL_REQUIRED");

    let shown = world
        .run(&["approvals", "list", "--format", "table"])
        .stdout;
    assert_has(&shown, "New `paymentMethodId`: `CASH (Cash)`");
    assert_has(&shown, "was `BANK (Bank transfer)`");
}

#[test]
fn the_export_has_the_amount_on_the_success() {
    for world in [World::new(), World::new().policy("limits.per_call = 5000")] {
        let refund = plus(payment("V200", -700), json!({"_reason": "Refund"}));
        world.host().call(PAY, refund).ok();

        let rows = csv_rows(&world.run(&["journal", "export", "--format", "csv"]).stdout);
        let success = rows
            .iter()
            .find(|row| row["status"] == "succeeded")
            .unwrap();
        assert_eq!(
            json!([success["amount"], success["reason"]]),
            json!(["-700", "Refund"])
        );
        assert_has(&success["summary"], "Created vendor payment");
    }
}

#[test]
fn a_limit_that_is_raised_used_and_put_back_leaves_a_trace() {
    let world = World::new().policy("limits.per_call = 100");
    let set = |rules: &str| {
        world.write(
            "policy.toml",
            format!("version = 1\ncurrency = 'USD'\n{rules}"),
        )
    };
    let host = world.host();

    let strict = host.call(PAY, payment("V200", 50)).ok();
    set("limits.per_call = 90000");
    let loose = host.call(PAY, payment("V200", 80000)).ok();
    set("# Back as it was.\n[limits]\nper_call = 100");
    host.call(CUSTOMERS, json!({})).ok();

    let changes = entries(&world, "policy");
    let ids: Vec<&Value> = changes.iter().map(|change| &change["id"]).collect();
    let [strict, loose] = [&strict, &loose].map(|write| &write.envelope()["policy"]);
    assert_eq!(ids, [strict, loose, strict]);
    assert_eq!(
        changes[1]["message"],
        "The policy changed: limits.per_call changed from 100 to 90000."
    );

    // Another process or agent under the same rules changes nothing. Leaving the policy off does.
    let small = payment("V200", 1).to_string();
    world
        .run(&["call", PAY, "--args", &small, "--agent", "other"])
        .exits(0);
    assert_eq!(entries(&world, "policy").len(), 3);
    let world = world.with("BC_POLICY", "");
    world.run(&["call", VENDOR]).exits(0);
    assert_has(
        &entries(&world, "policy")[3]["message"],
        "No policy is in force",
    );
    world.run(&["journal", "verify"]).exits(0);
}

#[test]
fn a_given_token_names_its_account() {
    let claims = BASE64URL_NOPAD.encode(br#"{"upn": "sample.clerk@sandbox.example"}"#);
    let world = World::new().with("BC_CUSTOM_AUTH_HEADER", &format!("Bearer e30.{claims}.x"));
    world.host().call(VENDOR, json!({})).is("UNAUTHORIZED");
    assert_eq!(
        world.journal()[0]["account"],
        "sample.clerk@sandbox.example"
    );
}

#[test]
fn the_report_has_each_write_with_its_reason_checks_and_approver() {
    let world = World::with_journal_file()
        .policy("limits.approve_above = 500\npayables.zero_or_negative = 'block'");
    let world = signed_in_as(world, "clerk");
    let host = world.host();
    let pay = |amount: i32| plus(payment("V200", amount), json!({"_reason": "=<b>Due</b>"}));

    host.call(PAY, pay(100)).ok();
    host.call(PAY, pay(0)).is("ZERO_OR_NEGATIVE");
    host.call(PAY, plus(pay(3), json!({"_dryRun": true}))).ok();
    let held = host.call(PAY, pay(700)).is("APPROVAL_REQUIRED");
    let mut approve = world.command(&["approvals", "approve", held.detail("approvalId")]);
    assert!(
        approve
            .env("USER", "controller")
            .output()
            .unwrap()
            .status
            .success()
    );
    let approved = host.call(PAY, pay(700)).ok();
    assert_eq!(approved.envelope()["approved_by"], "controller (command)");
    host.call(POST, json!({"id": world.id(30042, "PI-1001")}))
        .ok();

    let report = world.run(&["journal", "report"]).exits(0).json();
    let row = &report["writes"][1];
    assert_eq!(
        json!([
            row["account"],
            row["user"],
            row["approved_by"],
            row["amount"],
            row["reason"]
        ]),
        json!([
            "application client",
            "clerk",
            "controller (command)",
            700,
            "=<b>Due</b>"
        ])
    );
    assert_eq!(
        row["checks"],
        "limits.approve_above, payables.zero_or_negative"
    );
    assert_eq!(row["policy"], report["policy_changes"][0]["id"]);
    assert_eq!(
        report["totals"],
        json!([
            {"kind": "Created vendor payment", "writes": 2, "amounts": [{"amount": "800", "currency": "USD"}]},
            {"kind": "Posted purchase invoice", "writes": 1, "amounts": [{"amount": "330", "currency": "USD"}]},
        ])
    );
    let head = world.run(&["journal", "verify"]).json()["head"].take();
    assert_eq!(report["chain"]["head"], head);

    let rows = csv_rows(&world.run(&["journal", "report", "--format", "csv"]).stdout);
    assert_eq!(
        (rows.len(), &rows[0]["reason"]),
        (3, &json!("'=<b>Due</b>"))
    );
    world
        .run(&["journal", "report", "--out", "month.html"])
        .exits(0);
    let page = std::fs::read_to_string(world.path("month.html")).unwrap();
    for part in [
        "=&lt;b&gt;Due",
        text(&head),
        "800.00 USD",
        "approve_above set to 500",
    ] {
        assert_has(&page, part);
    }

    let earlier = world
        .run(&["journal", "report", "--month", "2020-1"])
        .exits(0)
        .json();
    assert_eq!(earlier["writes"], json!([]));
    world
        .run(&["journal", "report", "--month", "2026-13"])
        .exits(2);

    let edit = "UPDATE entries SET body = replace(body, 'Due', 'Not due')";
    world.database().execute(edit, []).unwrap();
    assert_has(
        world
            .run(&["journal", "report", "--format", "table"])
            .exits(1)
            .stdout,
        "NOT INTACT",
    );
}
