//! An agent that does not repeat itself exactly: it rewords, changes keys and types, and is interrupted.

use crate::support::*;

const GEMINI: &str = "gemini-cli-mcp-client";

fn rent(key: &str) -> Value {
    plus(
        payment("V100", 250),
        json!({"description": "March rent", "_idempotencyKey": key}),
    )
}

/// The same payment as `rent`, as a model might write it the next time.
fn rewordings(world: &World) -> Vec<(&'static str, Value)> {
    let line = json!({"accountType": "Vendor", "accountNumber": "V100", "amount": 250});
    vec![
        (
            PAY,
            plus(rent("second"), json!({"description": "Rent for March"})),
        ),
        (PAY, plus(rent("third"), json!({"amount": "250.00"}))),
        (
            PAY,
            json!({"journalId": EURO_PAYMENTS, "VendorNumber": "v100", "amount": 2.5e2, "comment": ""}),
        ),
        (
            PAY,
            json!({"journalId": PAYMENTS, "vendorId": world.id(30010, "V100"), "amount": 250}),
        ),
        (ENTRY, entry(line)),
    ]
}

#[test]
fn a_call_that_resembles_an_unknown_write_is_held_and_other_work_goes_on() {
    for world in World::both() {
        let host = world.host();
        lose(&world, "reset");
        let unknown = host.call(PAY, rent("first")).is("OUTCOME_UNKNOWN");

        for (tool, arguments) in rewordings(&world) {
            assert_eq!(
                world
                    .host()
                    .call(tool, arguments)
                    .is("OUTCOME_UNKNOWN")
                    .detail("id"),
                unknown.detail("id")
            );
        }
        assert_eq!(world.writes_seen(), 1);

        host.call(PAY, payment("V200", 250)).ok();
        host.call(
            PAY,
            json!({"journalId": PAYMENTS, "vendorId": world.id(30010, "V666"), "amount": 250}),
        )
        .ok();
        host.call(PAY, payment("V100", 251)).ok();

        pass_the_limit(&world);
        let (tool, arguments) = rewordings(&world).remove(0);
        assert_eq!(
            host.call(tool, arguments).ok().envelope()["replayed"],
            false
        );
        assert!(
            world
                .journal()
                .iter()
                .all(|envelope| envelope["status"] != "unknown")
        );
    }
}

#[test]
fn once_the_unknown_write_has_run_a_call_like_it_is_a_duplicate() {
    let world = World::new();
    let host = world.host();
    lose(&world, "reset");
    let unknown = host.call(PAY, rent("first")).is("OUTCOME_UNKNOWN");
    let held = host
        .call(PAY, rewordings(&world).remove(0).1)
        .is("OUTCOME_UNKNOWN");
    world.behind_the_back(
        PAY,
        plus(payment("V100", 250), json!({"description": "March rent"})),
    );

    for (tool, arguments) in rewordings(&world) {
        assert_eq!(
            host.call(tool, arguments)
                .is("DUPLICATE_ACTION")
                .detail("id"),
            unknown.detail("id")
        );
    }
    let held = world
        .run(&["journal", "show", text(&held.envelope()["invocation_id"])])
        .json();
    assert_eq!(
        json!([held["status"], held["code"], held["replayed"]]),
        json!(["failed", "DUPLICATE_ACTION", false])
    );

    host.call(
        PAY,
        plus(rent("second"), json!({"_repeatOf": unknown.detail("id")})),
    )
    .ok();
    assert_eq!(world.records(30060).len(), 2);
    assert!(
        !json!(world.sandbox.changes())
            .to_string()
            .contains("_repeatOf")
    );
}

#[test]
fn a_change_to_the_same_record_waits_for_the_unknown_one() {
    let world = World::new();
    let host = world.host();
    let invoice = text(&world.id(30012, "SI-1004")).to_owned();
    lose(&world, "reset");

    host.call("Post_SalesInvoices_PAG30012", json!({"id": invoice}))
        .is("OUTCOME_UNKNOWN");
    host.call(
        "PostAndSend_SalesInvoices_PAG30012",
        json!({"id": invoice.to_uppercase()}),
    )
    .is("OUTCOME_UNKNOWN");
    assert_eq!(world.writes_seen(), 1);
}

#[test]
fn a_key_conflict_never_advises_a_new_key_for_the_same_change() {
    let world = World::new();
    let host = world.host();
    let reworded = |key| plus(rent(key), json!({"description": "Rent for March"}));

    host.call(PAY, rent("done")).ok();
    assert_has(
        &host
            .call(PAY, reworded("done"))
            .is("IDEMPOTENCY_CONFLICT")
            .error()["requiredAction"],
        "it is done",
    );

    lose(&world, "reset");
    let unknown = host.call(PAY, rent("lost")).is("OUTCOME_UNKNOWN");
    let conflict = host.call(PAY, reworded("lost")).is("IDEMPOTENCY_CONFLICT");
    assert_has(
        &conflict.error()["requiredAction"],
        &format!("bc_proxy_wait with id \\\"{}", unknown.detail("id")),
    );
}

#[test]
fn in_a_known_host_a_create_is_not_repeated_within_the_window() {
    let world = World::new();
    let host = host_named(&world, GEMINI);
    let first = host.call(PAY, rent("first")).ok();
    let first_id = text(&first.envelope()["invocation_id"]);

    assert_eq!(
        host.call(PAY, rent("first")).ok().envelope()["replayed"],
        true
    );
    for (tool, arguments) in rewordings(&world)
        .into_iter()
        .chain([(PAY, rent("new")), (PAY, rent(""))])
    {
        assert_eq!(
            host.call(tool, arguments)
                .is("DUPLICATE_ACTION")
                .detail("id"),
            first_id
        );
    }

    let other = host.call(PAY, payment("V200", 250)).ok();
    let nil = json!("00000000-0000-0000-0000-000000000000");
    for unrelated in [
        &other.envelope()["invocation_id"],
        &json!(""),
        &nil,
        &json!("no such id"),
    ] {
        host.call(PAY, plus(rent("x"), json!({"_repeatOf": unrelated})))
            .is("DUPLICATE_ACTION");
    }

    let second = |key| host.call(PAY, plus(rent(key), json!({"_repeatOf": first_id})));
    let second_id = second("meant").ok().envelope()["invocation_id"].clone();
    assert_eq!(
        second("retried").is("DUPLICATE_ACTION").detail("id"),
        second_id
    );
    assert_eq!(world.records(30060).len(), 3);

    world.sql("UPDATE writes SET at = at - 615000");
    host.call(PAY, rent("april")).ok();
}

#[test]
fn a_retry_waits_for_the_write_that_the_stop_key_left_running() {
    let world = World::new();
    let host = host_named(&world, "@cline/core");
    world.fault(json!({"kind": "delay", "on": "write", "ms": 700}));
    host.begin(PAY, rent("first"));
    eventually("it is sent", || world.writes_seen() == 1);

    host.call(PAY, rewordings(&world).remove(0).1)
        .is("DUPLICATE_ACTION");
    assert_eq!(world.records(30060).len(), 1);
}

#[test]
fn scripts_and_steps_make_equal_writes_and_the_setting_decides() {
    let twice = |host: Host| [(); 2].map(|()| host.call(PAY, payment("V100", 5)).code().to_owned());
    assert_eq!(twice(World::new().host()), ["OK", "OK"]);

    let world = World::new().with("BC_REPEAT_WINDOW_SECONDS", "0");
    assert_eq!(twice(host_named(&world, GEMINI)), ["OK", "OK"]);

    let world = World::new().with("BC_REPEAT_WINDOW_SECONDS", "60");
    assert_eq!(twice(world.host()), ["OK", "DUPLICATE_ACTION"]);
    let arguments = payment("V100", 5).to_string();
    world.run(&["call", PAY, "--args", &arguments]).exits(8);
    let first = world.journal().pop().unwrap();
    world
        .run(&[
            "call",
            PAY,
            "--args",
            &arguments,
            "--repeat-of",
            text(&first["invocation_id"]),
        ])
        .exits(0);
}

#[test]
fn a_batch_is_repeated_only_when_that_is_meant() {
    let world = World::new();
    let host = host_named(&world, GEMINI);
    let step = |amount| json!({"tool": PAY, "arguments": payment("V100", amount)});
    let batch = json!({"steps": [step(5), step(6), step(5), step(6)]});

    host.call("bc_proxy_batch", batch.clone()).ok();
    let repeated = host
        .call("bc_proxy_batch", batch.clone())
        .is("DUPLICATE_ACTION");
    assert_eq!(world.records(30060).len(), 4);

    host.call(
        "bc_proxy_batch",
        plus(batch, json!({"_repeatOf": repeated.detail("id")})),
    )
    .ok();
    assert_eq!(world.records(30060).len(), 8);
}

#[test]
fn a_call_that_is_cancelled_while_its_facts_are_read_is_not_sent() {
    let world = World::new().policy("limits.per_call = 1000");
    let host = world.host();
    host.tools();
    world.fault(json!({"kind": "delay", "on": "List_Vendors", "ms": 800}));
    let call = host.begin(PAY, rent("first"));
    eventually("its facts are being read", || {
        world.seen("action", "List_Vendors_PAG30010") == 1
    });
    host.cancel(call);

    host.call(PAY, rent("second")).ok();
    eventually("both have ended", || world.journal().len() == 2);
    assert_eq!(world.records(30060).len(), 1);
}

/// Cancels a create after it has been sent, and waits until the journal has its success.
fn cancel_after_sending(world: &World, host: &Host, tool: &str, arguments: Value) {
    world.fault(json!({"kind": "delay_after", "on": "write", "ms": 400}));
    let call = host.begin(tool, arguments);
    eventually("it is sent", || world.writes_seen() == 1);
    host.cancel(call);
    eventually("it has ended", || {
        world.journal()[0]["status"] == "succeeded"
    });
}

#[test]
fn a_cancelled_write_is_known_to_every_process_in_other_words() {
    let world = World::new();
    let host = world.host();
    cancel_after_sending(&world, &host, PAY, rent("first"));

    for host in [&host, &world.host()] {
        host.call(PAY, rent("new")).is("DUPLICATE_ACTION");
        host.call(PAY, rewordings(&world).remove(0).1)
            .is("DUPLICATE_ACTION");
    }
}

#[test]
fn a_cancelled_create_whose_record_was_deleted_is_made_anew() {
    for through_proxy in [true, false] {
        let world = World::new();
        let host = world.host();
        let vendor = json!({"displayName": "Brief Ltd"});
        cancel_after_sending(&world, &host, VENDOR, vendor.clone());

        let made = json!({"id": world.journal()[0]["record_id"]});
        if through_proxy {
            host.call("Delete_Vendor_PAG30010", made.clone()).ok();
        } else {
            world.behind_the_back("Delete_Vendor_PAG30010", made.clone());
        }

        let again = host.call(VENDOR, vendor).ok();
        assert!(again.envelope()["replayed"] == false && again.data()["id"] != made["id"]);
    }
}

#[test]
fn a_cancelled_payment_that_was_posted_is_not_made_anew() {
    let world = World::new();
    let host = world.host();
    cancel_after_sending(&world, &host, PAY, payment("V100", 10));
    world.behind_the_back("post_Journals_PAG30016", json!({"id": PAYMENTS}));

    host.call(PAY, payment("V100", 10)).is("DUPLICATE_ACTION");
}

#[test]
fn what_no_page_can_show_is_never_called_not_run() {
    let employee = entry(json!({"accountType": "Employee", "accountNumber": "E1", "amount": 70}));
    for (tool, arguments) in [
        (ENTRY, employee),
        ("post_Journals_PAG30016", json!({"id": RECURRING})),
    ] {
        let world = World::new();
        let host = world.host();
        let line = json!({"journalId": RECURRING, "accountType": "G/L Account", "accountNumber": "6200", "amount": 9});
        world.behind_the_back(ENTRY, line);
        let call = plus(arguments, json!({"_idempotencyKey": "k"}));

        lose(&world, "reset_after");
        host.call(tool, call.clone()).is("OUTCOME_UNKNOWN");
        pass_the_limit(&world);
        assert_eq!(
            host.call(tool, call).is("OUTCOME_UNKNOWN").error()["details"]["needsPerson"],
            true
        );
        assert_eq!(world.writes_seen(), 1);
    }
}

#[test]
fn a_payment_that_a_colleague_posted_before_it_was_read_back_is_not_called_absent() {
    for without in [json!([]), json!(["PAG30018"])] {
        let world = World::new();
        world.control(json!({"switches": {"without": without}}));
        let host = world.host();
        world.fault(json!({"kind": "delay_after", "on": "write", "ms": 600_000}));
        host.begin(PAY, rent("k"));
        eventually("it commits", || world.records(30060).len() == 1);
        host.kill();

        world.behind_the_back("post_Journals_PAG30016", json!({"id": PAYMENTS}));
        pass_the_limit(&world);
        world.host().call(PAY, rent("k")).is("OUTCOME_UNKNOWN");
    }
}

#[test]
fn a_recurring_journal_is_not_posted_again_within_the_window() {
    let world = World::new();
    let host = host_named(&world, GEMINI);
    let post = |journal| host.call("post_Journals_PAG30016", json!({"id": journal}));

    for (journal, second) in [(RECURRING, "DUPLICATE_ACTION"), (GENERAL, "OK")] {
        for code in ["OK", second] {
            world.behind_the_back(
                ENTRY,
                json!({"journalId": journal, "accountNumber": "6200", "amount": 9}),
            );
            post(journal).is(code);
        }
    }
}

#[test]
fn batches_that_begin_alike_never_share_an_invoice() {
    let batch = |cost: i32| {
        let line = json!({"documentId": "${{ steps.head.id }}", "lineObjectNumber": "LAMP", "quantity": 1, "unitCost": cost});
        json!({"steps": [{"name": "head", "tool": INVOICE, "arguments": {"vendorNumber": "V100"}}, {"tool": LINE, "arguments": line}]})
    };
    for killed in [false, true] {
        let world = World::new();
        let first = world.host();
        world.fault(json!({"kind": "delay", "on": LINE, "ms": 600_000}));
        first.begin("bc_proxy_batch", batch(11));
        eventually("its line is on its way", || world.seen("action", LINE) == 1);
        if killed {
            first.kill();
            world.end_leases();
        }

        let second = world
            .host()
            .call("bc_proxy_batch", batch(22))
            .is(if killed { "DUPLICATE_ACTION" } else { "OK" });
        assert_eq!(second.data()["steps"][0]["envelope"]["replayed"], false);
        assert_eq!(world.seen("action", INVOICE), if killed { 1 } else { 2 });
    }
}

#[test]
fn with_no_ledger_an_empty_journal_is_watched_until_the_limit() {
    let world = World::new().with("BC_SETTLE_SECONDS", "2");
    world.control(json!({"switches": {"without": ["PAG30018"]}}));
    let host = world.host();
    let status =
        |call: &Outcome| world.run(&["journal", "show", call.detail("id")]).json()["status"].take();

    lose(&world, "reset");
    let never_came = host.call(PAY, rent("first")).is("OUTCOME_UNKNOWN");
    eventually("the watch settles it", || status(&never_came) == "failed");

    lose(&world, "late");
    let came_late = host.call(PAY, rent("first")).is("OUTCOME_UNKNOWN");
    eventually("the watch sees it land", || {
        status(&came_late) == "succeeded"
    });
}

#[test]
fn with_no_ledger_and_no_watch_an_empty_journal_proves_nothing() {
    let world = World::new();
    world.control(json!({"switches": {"without": ["PAG30018"]}}));
    let arguments = rent("k").to_string();
    lose(&world, "reset");

    world.run(&["call", PAY, "--args", &arguments]).exits(10);
    pass_the_limit(&world);
    world.run(&["call", PAY, "--args", &arguments]).exits(10);
}

fn named_payments(names: &[(&str, i32)], key: &str) -> Value {
    let step = |(name, amount): &(&str, i32)| json!({"name": name, "tool": PAY, "arguments": payment("V100", *amount)});
    json!({"steps": names.iter().map(step).collect::<Vec<_>>(), "_idempotencyKey": key})
}

#[test]
fn a_batchs_key_holds_when_a_step_is_renamed_and_is_not_shared_between_agents() {
    let world = World::new();
    let host = world.host();
    host.call("bc_proxy_batch", named_payments(&[("a", 1), ("b", 2)], "k"))
        .ok();

    host.call(
        "bc_proxy_batch",
        named_payments(&[("rent", 1), ("b", 2)], "k"),
    )
    .is("DUPLICATE_ACTION");
    let other_agent = world.host_with(&["--agent", "other"], json!({}));
    other_agent
        .call("bc_proxy_batch", named_payments(&[("a", 1), ("c", 3)], "k"))
        .is("IDEMPOTENCY_CONFLICT");
    assert_eq!(world.records(30060).len(), 2);
}

#[test]
fn a_retry_of_an_unfinished_batch_is_led_back_to_it() {
    let world = World::new();
    let host = host_named(&world, GEMINI);
    let steps = [("a", 1), ("b", 2), ("c", 3)];
    world.fault(json!({"kind": "row_lock", "on": "write", "skip": 1}));
    host.call("bc_proxy_batch", named_payments(&steps, "first"))
        .is("BC_REJECTED");

    let retried = host
        .call("bc_proxy_batch", named_payments(&steps, "second"))
        .is("DUPLICATE_ACTION");
    assert_has(
        &retried.error()["requiredAction"],
        retried.detail("unfinishedRunId"),
    );
    host.call(
        "bc_proxy_batch",
        json!({"resume": retried.detail("unfinishedRunId")}),
    )
    .ok();
    assert_eq!(world.records(30060).len(), 3);
}

#[test]
fn the_window_covers_what_can_run_twice_and_lets_plainly_other_work_pass() {
    let world = World::new();
    let host = host_named(&world, GEMINI);

    for code in ["OK", "DUPLICATE_ACTION"] {
        host.call(
            "Send_SalesInvoices_PAG30012",
            json!({"id": world.id(30012, "SI-1002")}),
        )
        .is(code);
    }
    for invoice in ["P-7", "P-8"] {
        host.call(
            PAY,
            plus(
                payment("V100", 5),
                json!({"appliesToInvoiceNumber": invoice}),
            ),
        )
        .ok();
    }
}

#[test]
fn a_record_that_a_colleague_has_renamed_is_not_called_absent() {
    let world = World::new();
    let host = world.host();
    lose(&world, "reset");
    host.call(VENDOR, json!({"displayName": "Acme"}))
        .is("OUTCOME_UNKNOWN");

    world.behind_the_back(VENDOR, json!({"displayName": "Acme Inc"}));
    pass_the_limit(&world);
    host.call(VENDOR, json!({"displayName": "Acme"}))
        .is("OUTCOME_UNKNOWN");
}

#[test]
fn a_journal_that_is_moved_from_under_a_proxy_is_not_replaced_by_an_empty_one() {
    let world = World::with_journal_file();
    let host = world.host();
    host.call(PAY, rent("k")).ok();
    host.status();

    std::fs::rename(world.path("state/journal.sqlite"), world.path("away")).unwrap();
    host.call(PAY, rent("k")).is("FEATURE_DISABLED");
    std::fs::rename(world.path("away"), world.path("state/journal.sqlite")).unwrap();
    assert_eq!(host.call(PAY, rent("k")).ok().envelope()["replayed"], true);
}
