//! Writes whose answer is lost.

use crate::support::{mock::*, *};

#[test]
fn each_kind_of_write_is_proved_by_reading() {
    for world in World::both() {
        let (host, invoice) = (world.host(), world.id(30042, "PI-1001"));
        world.behind_the_back(ENTRY, entry(json!({"accountNumber": "6100", "amount": 5})));
        let line = json!({"documentId": invoice, "lineType": "Account", "lineObjectNumber": "6100", "quantity": 10, "unitCost": 30});
        let writes = [
            (
                "reset_after",
                VENDOR,
                json!({"displayName": "O'Neil & \"Sons\"", "country": "us"}),
            ),
            ("status_after", PAY, payment("v100", 10.50)),
            ("end_early", LINE, line),
            (
                "reset_after",
                "Modify_Vendor_PAG30010",
                change(&world.record(30010, "V666"), json!({"city": "Elsewhere"})),
            ),
            (
                "reset_after",
                "Delete_Item_PAG30008",
                json!({"id": world.id(30008, "LAMP")}),
            ),
            ("reset_after", POST, json!({"id": invoice})),
            (
                "reset_after",
                "ReceiveAndInvoice_PurchaseOrders_PAG30066",
                json!({"id": world.id(30066, "PO-1001")}),
            ),
            (
                "reset_after",
                "post_Journals_PAG30016",
                json!({"id": world.id(30016, "DEFAULT")}),
            ),
        ];
        for (sent, (fault, tool, arguments)) in (1..).zip(writes) {
            lose(&world, fault);
            let done = host.call(tool, arguments).ok();
            assert_has(done.texts().join(" "), "Reading the record back");
            assert!(
                done.envelope()["record_id"].is_string() && world.writes_seen() == sent,
                "{tool}"
            );
        }
    }
}

#[test]
fn what_proves_nothing_holds_the_call_back_until_a_person_settles_it() {
    let world = World::new();
    let (host, other) = (world.host(), world.host());
    host.call(PAY, payment("V100", 10)).ok();
    world.behind_the_back(PAY, payment("V100", 10));
    std::thread::sleep(std::time::Duration::from_millis(5));
    lose(&world, "reset");
    let unknown = host.call(PAY, payment("V100", 10)).is("OUTCOME_UNKNOWN");
    assert_eq!(
        json!([
            unknown.envelope()["status"],
            unknown.envelope()["exit_code"],
            unknown.error()["retryable"]
        ]),
        json!(["unknown", 10, false])
    );
    for key in [json!({}), json!({"_idempotencyKey": "new"})] {
        assert_eq!(
            other
                .call(PAY, plus(payment("V100", 10), key))
                .is("OUTCOME_UNKNOWN")
                .detail("id"),
            unknown.detail("id")
        );
    }
    assert_eq!(
        (
            world.writes_seen(),
            list(&host.status()["unknownOutcomes"]).len()
        ),
        (2, 1)
    );

    world
        .run(&["journal", "resolve", unknown.detail("id")])
        .exits(10);
    world
        .run(&[
            "journal",
            "resolve",
            unknown.detail("id"),
            "--not-committed",
        ])
        .exits(10);
    pass_the_limit(&world);
    world
        .run(&[
            "journal",
            "resolve",
            unknown.detail("id"),
            "--not-committed",
        ])
        .exits(0);
    world
        .run(&["journal", "resolve", unknown.detail("id"), "--committed"])
        .exits(5);
    assert!(
        world
            .journal()
            .iter()
            .all(|envelope| envelope["status"] != "unknown")
    );
    assert_eq!(
        other
            .call(
                PAY,
                plus(payment("V100", 10), json!({"_idempotencyKey": "new"}))
            )
            .ok()
            .envelope()["replayed"],
        false
    );
}

#[test]
fn two_candidates_are_no_proof_and_a_write_called_committed_is_replayed() {
    let world = World::new();
    let host = world.host();
    lose(&world, "reset");
    let unknown = host.call(PAY, payment("V100", 10)).is("OUTCOME_UNKNOWN");
    for _ in 0..2 {
        world.behind_the_back(PAY, payment("V100", 10));
    }
    assert_has(
        &host
            .call(PAY, payment("V100", 10))
            .is("OUTCOME_UNKNOWN")
            .error()["message"],
        "2 new records",
    );
    world
        .run(&[
            "journal",
            "resolve",
            &unknown.detail("id")[..8],
            "--committed",
        ])
        .exits(0);
    assert_eq!(
        (
            &host.call(PAY, payment("V100", 10)).ok().envelope()["replayed"],
            world.writes_seen()
        ),
        (&json!(true), 1)
    );
}

#[test]
fn a_document_that_was_posted_before_is_no_proof() {
    let world = World::new();
    let (host, invoice) = (world.host(), json!({"id": world.id(30012, "SI-1001")}));
    lose(&world, "reset_after");
    host.call("Post_SalesInvoices_PAG30012", invoice)
        .is("OUTCOME_UNKNOWN");
}

fn lamp(world: &World) -> Value {
    json!({"documentId": world.id(30042, "PI-1001"), "description": "A lamp", "lineObjectNumber": "LAMP"})
}

#[test]
fn the_read_before_a_line_waits_out_a_slow_server() {
    let world = World::new();
    world.control(
        json!({"faults": [{"kind": "delay", "on": "read", "ms": 4500}, {"kind": "reset_after", "on": "write"}]}),
    );
    assert_has(
        world.host().call(LINE, lamp(&world)).ok().texts().join(" "),
        "Reading the record back",
    );
}

#[test]
fn without_the_read_before_a_line_only_its_absence_can_be_proved() {
    for (fault, repeated) in [("reset", "OK"), ("reset_after", "OUTCOME_UNKNOWN")] {
        let world = World::new();
        let (host, lines) = (world.host(), world.records(30047).len());
        world.control(
            json!({"faults": [{"kind": "status", "on": "read", "status": 403}, {"kind": fault, "on": "write"}]}),
        );
        host.call(LINE, lamp(&world)).is("OUTCOME_UNKNOWN");
        world.sql("UPDATE writes SET settle_after = at");
        assert_eq!(host.call(LINE, lamp(&world)).code(), repeated);
        assert_eq!(world.records(30047).len(), lines + 1);
    }
}

#[test]
fn a_late_commit_is_found_by_waiting() {
    let world = World::new();
    let host = world.host();
    lose(&world, "late");
    let unknown = host.call(PAY, payment("V100", 10)).is("OUTCOME_UNKNOWN");
    let done = host
        .call("bc_proxy_wait", json!({"id": unknown.detail("id")}))
        .ok();
    assert_eq!(
        (&done.envelope()["record_id"], world.writes_seen()),
        (&world.records(30060)[0]["id"], 1)
    );
}

#[test]
fn absence_is_proof_only_after_the_limit() {
    let world = World::new().policy("limits.total = 10");
    let host = world.host();
    lose(&world, "status");
    host.call(PAY, payment("V100", 10)).is("OUTCOME_UNKNOWN");
    host.call(PAY, payment("V200", 1)).is("EXCEEDS_BUDGET");
    let pass = |seconds: i64| {
        world.sql(&format!(
            "UPDATE writes SET settle_after = settle_after - {seconds} * 1000"
        ))
    };
    pass(540);
    host.call(PAY, payment("V100", 10)).is("OUTCOME_UNKNOWN");
    pass(65);
    assert_eq!(
        host.call(PAY, payment("V100", 10)).ok().envelope()["replayed"],
        false
    );
    assert_eq!(
        (
            world.records(30060).len(),
            &world.journal().pop().unwrap()["status"]
        ),
        (1, &json!("failed"))
    );
}

#[test]
fn a_killed_process_leaves_an_intent_that_the_next_one_settles() {
    let world = World::new().dynamic().with("BC_COMPANY", "");
    let (host, call) = (
        world.host(),
        plus(payment("V100", 10), json!({"company": "Sample Traders"})),
    );
    world.fault(json!({"kind": "delay_after", "on": "write", "ms": 600_000}));
    host.begin(PAY, call.clone());
    eventually("it commits", || world.records(30060).len() == 1);
    host.kill();
    world.end_leases();
    assert_eq!(world.journal()[0]["status"], "unknown");
    let next = world.host();
    eventually("it is settled unasked", || {
        world.journal()[0]["status"] == "succeeded"
    });
    assert_eq!(
        (
            &next.call(PAY, call).ok().envelope()["replayed"],
            world.writes_seen()
        ),
        (&json!(true), 1)
    );
}

#[test]
fn only_proof_lets_a_write_be_sent_again() {
    let rpc = |code: i32| {
        http(
            200,
            "",
            &json!({"jsonrpc": "2.0", "id": null, "error": {"code": code, "message": "x"}})
                .to_string(),
        )
    };
    for response in [
        String::new(),
        STREAM.into(),
        http(408, "", ""),
        http(503, "retry-after: 0\r\n", ""),
        http(404, "", "<h1>Not Found</h1>"),
        http(202, "", ""),
        rpc(-32603),
    ] {
        let mock = Mock::answering(response.clone());
        let world = mock.world();
        let host = world.host();
        for _ in 0..2 {
            host.call("touch", json!({})).is("OUTCOME_UNKNOWN");
        }
        assert_eq!(mock.of("tools/call").len(), 1, "{response}");
    }
}

#[test]
fn a_record_that_fits_two_unknown_writes_proves_neither() {
    let world = World::new();
    let (host, detailed) = (
        world.host(),
        plus(payment("V100", 10), json!({"description": "INV-2"})),
    );
    lose(&world, "reset");
    let first = host.call(PAY, payment("V100", 10)).is("OUTCOME_UNKNOWN");
    lose(&world, "reset");
    host.call(
        PAY,
        plus(detailed.clone(), json!({"_repeatOf": first.detail("id")})),
    )
    .is("OUTCOME_UNKNOWN");
    world.behind_the_back(PAY, detailed.clone());
    host.call(
        PAY,
        json!({"journalId": PAYMENTS, "VendorNumber": "V100", "amount": "10"}),
    )
    .is("OUTCOME_UNKNOWN");
    pass_the_limit(&world);
    host.call(PAY, detailed).is("OUTCOME_UNKNOWN");
    assert_eq!(world.writes_seen(), 2);
}

#[test]
fn what_another_write_explains_is_no_proof_either_way() {
    let world = World::new();
    let (host, order) = (world.host(), json!({"id": world.id(30066, "PO-1001")}));
    let (send, invoice_order) = (
        (
            "Send_SalesInvoices_PAG30012",
            json!({"id": world.id(30012, "SI-1001")}),
        ),
        "ReceiveAndInvoice_PurchaseOrders_PAG30066",
    );
    host.call(send.0, send.1.clone()).ok();
    let unknown = [
        send,
        (ENTRY, entry(json!({"accountNumber": "6100", "amount": 5}))),
        (INVOICE, json!({"vendorNumber": "V100"})),
        (invoice_order, order.clone()),
        (
            invoice_order,
            json!({"id": "99999999-9999-9999-9999-999999999999"}),
        ),
    ];
    for (tool, arguments) in unknown.clone() {
        lose(&world, "reset");
        host.call(tool, arguments).is("OUTCOME_UNKNOWN");
    }
    world.behind_the_back(ENTRY, unknown[1].1.clone());
    host.call(
        "post_Journals_PAG30016",
        json!({"id": world.id(30016, "DEFAULT")}),
    )
    .ok();
    world.behind_the_back(POST, json!({"id": world.id(30042, "PI-1002")}));
    host.call("Delete_PurchaseOrder_PAG30066", order).ok();
    pass_the_limit(&world);
    for (tool, arguments) in unknown {
        assert_eq!(
            host.call(tool, arguments).code(),
            "OUTCOME_UNKNOWN",
            "{tool}"
        );
    }
}

#[test]
fn a_redacted_value_is_compared_or_nothing_is_proved() {
    let world = World::new().policy("fields.redact = ['iban']");
    let (host, bank) = (world.host(), world.record(30051, "EURO"));
    let call = change(
        &bank,
        json!({"displayName": bank["displayName"], "iban": "XX77"}),
    );
    lose(&world, "reset");
    let unknown = host
        .call("Modify_BankAccount_PAG30051", call.clone())
        .is("OUTCOME_UNKNOWN");
    let edited = world.behind_the_back(
        "Modify_BankAccount_PAG30051",
        change(&bank, json!({"bankAccountNumber": "2"})),
    );
    world
        .run(&["journal", "resolve", unknown.detail("id")])
        .exits(10);
    host.call("Modify_BankAccount_PAG30051", call.clone())
        .is("OUTCOME_UNKNOWN");
    world.behind_the_back(
        "Modify_BankAccount_PAG30051",
        change(&edited, json!({"iban": "XX77"})),
    );
    host.call("Modify_BankAccount_PAG30051", call).ok();
}

#[test]
fn a_message_that_mentions_a_session_is_no_lost_session() {
    let error = |code: Value, message: &str| {
        json!({"jsonrpc": "2.0", "id": null, "error": {"code": code, "message": message}})
            .to_string()
    };
    let cases = [
        (
            http(
                200,
                "",
                &error(json!(-32001), "Timed out; the session was cancelled"),
            ),
            "OUTCOME_UNKNOWN",
        ),
        (
            http(
                400,
                "",
                "The session was cancelled while the operation was running.",
            ),
            "OUTCOME_UNKNOWN",
        ),
        (
            http(
                400,
                "",
                r#"{"error":{"code":"Application_DialogException","message":"Locked by another session."}}"#,
            ),
            "BC_REJECTED",
        ),
    ];
    for (response, code) in cases {
        let mock = Mock::answering(response);
        mock.world().host().call("touch", json!({})).is(code);
        assert_eq!(mock.of("tools/call").len(), 1);
    }
}

#[test]
fn an_agent_can_wait_only_for_its_own_writes() {
    let world = World::new();
    let (host, other) = (
        world.host(),
        world.host_with(&["--agent", "intern"], json!({})),
    );
    let id = json!({"id": host.call(VENDOR, json!({})).ok().envelope()["invocation_id"]});
    host.call("bc_proxy_wait", json!({"id": "1"}))
        .is("NOT_FOUND");
    other.call("bc_proxy_wait", id.clone()).is("NOT_FOUND");
    host.call("bc_proxy_wait", id).ok();
}

#[test]
fn a_write_that_is_settled_days_later_is_still_replayed() {
    for key in [json!({}), json!({"_idempotencyKey": "k"})] {
        let (world, arguments) = (World::new(), plus(payment("V100", 10), key).to_string());
        lose(&world, "reset");
        world.run(&["call", PAY, "--args", &arguments]).exits(10);
        world.sql("UPDATE writes SET at = at - 72 * 3600 * 1000");
        world
            .run(&["journal", "resolve", "1", "--committed"])
            .exits(0);
        assert_has(
            world
                .run(&["call", PAY, "--args", &arguments])
                .exits(0)
                .stderr,
            "replayed",
        );
        assert_eq!(world.writes_seen(), 1);
    }
}

#[test]
fn a_server_that_says_it_stopped_waiting_has_proved_nothing() {
    for (said, code) in [
        ("The operation has timed out.", "OUTCOME_UNKNOWN"),
        ("No such vendor.", "BC_REJECTED"),
    ] {
        let result = json!({"content": [{"type": "text", "text": said}], "isError": true});
        let mock = Mock::start(move |request, _| {
            request
                .result(result.clone())
                .filter(|_| request.is("tools/call"))
        });
        mock.world().host().call("touch", json!({})).is(code);
    }
}
