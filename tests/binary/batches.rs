//! Batches, from a file and from a host.

use std::process::Stdio;

use crate::support::*;

const EXAMPLE: &str = concat!(
    env!("CARGO_MANIFEST_DIR"),
    "/docs/examples/purchase-invoice.yaml"
);
const RUN: [&str; 5] = ["batch", "run", EXAMPLE, "--param", "reference=4711"];

#[track_caller]
fn assert_one_posted_invoice(world: &World) {
    let invoices: Vec<Value> = world
        .records(30042)
        .into_iter()
        .filter(|invoice| invoice["vendorInvoiceNumber"] == "4711")
        .collect();
    let [invoice] = &invoices[..] else {
        panic!("{invoices:?}")
    };
    let lines = world
        .records(30047)
        .into_iter()
        .filter(|line| line["documentId"] == invoice["id"]);
    let lines: Vec<Value> = lines
        .map(|line| {
            json!([
                line["lineObjectNumber"],
                line["description"],
                line["amountExcludingTax"]
            ])
        })
        .collect();
    assert_eq!(
        json!([invoice["status"], lines]),
        json!([
            "Open",
            [
                ["LAMP", "Reading lamp", 89],
                ["0100", "Postage for PI-1005", 11]
            ]
        ])
    );
}

fn statuses(report: &Value) -> String {
    let steps: Vec<String> = list(&report["steps"])
        .iter()
        .map(|step| text(&step["status"]).into())
        .collect();
    format!("{}: {}", text(&report["state"]), steps.join(" "))
}

/// Kills a run of the example once its second line is committed, and before it hears so.
fn kill_halfway(world: &World) -> String {
    world.fault(json!({"kind": "delay_after", "on": LINE, "skip": 1, "ms": 600_000}));
    let (lines, mut run) = (
        world.records(30047).len(),
        world.command(&RUN).stderr(Stdio::null()).spawn().unwrap(),
    );
    eventually("both lines are there", || {
        world.records(30047).len() == lines + 2
    });
    let id = text(&world.run(&["batch", "list"]).json()[0]["runId"]).to_owned();
    world.run(&["batch", "resume", &id]).exits(10);
    run.kill().and_then(|()| run.wait()).unwrap();
    world.end_leases();
    id
}

#[test]
fn the_documented_example_survives_a_kill() {
    for world in World::both() {
        let id = kill_halfway(&world);
        assert_eq!(
            statuses(&world.run(&["batch", "state", &id]).exits(0).json()),
            "partially_committed: succeeded succeeded unknown not_run"
        );
        for _ in 0..2 {
            let resumed = world
                .run(&["batch", "resume", &id, "--result-out", "result.json"])
                .exits(0);
            assert_eq!(
                statuses(&resumed.json()),
                "completed: succeeded succeeded succeeded succeeded"
            );
        }
        let envelope: Value = std::fs::read_to_string(world.path("result.json"))
            .unwrap()
            .parse()
            .unwrap();
        assert_eq!(
            json!([
                envelope["method"],
                envelope["record_id"],
                world.writes_seen()
            ]),
            json!(["BATCH_RUN", id, 4])
        );
        assert_one_posted_invoice(&world);
    }
}

#[test]
fn running_a_killed_batch_afresh_repeats_nothing_either() {
    let world = World::new();
    kill_halfway(&world);
    world.run(&RUN).exits(0);
    assert_one_posted_invoice(&world);
}

#[test]
fn a_run_stops_for_an_approval_and_goes_on() {
    let world = World::new().policy("limits.approve_above = 100");
    let stopped = world
        .run(&[&RUN[..], &["--progress-fd", "2"]].concat())
        .exits(11);
    let (report, events) = (
        stopped.json(),
        stopped
            .stderr
            .lines()
            .filter_map(|line| line.parse::<Value>().ok()),
    );
    assert_eq!(
        statuses(&report),
        "partially_committed: succeeded succeeded succeeded failed"
    );
    assert_eq!(
        events
            .map(|event| event["event"].clone())
            .collect::<Vec<_>>(),
        ["step_started", "step_completed"].repeat(4)
    );
    world
        .run(&[
            "approvals",
            "approve",
            text(&report["steps"][3]["error"]["details"]["approvalId"]),
        ])
        .exits(0);
    world
        .run(&[
            "batch",
            "resume",
            text(&report["runId"]),
            "--Company",
            "Eksempel Århus A/S",
        ])
        .exits(2);
    world
        .run(&["batch", "resume", text(&report["runId"])])
        .exits(0);
    assert_one_posted_invoice(&world);
}

#[test]
fn a_dry_run_shows_the_plan() {
    let world = World::new();
    let planned = world
        .run(&[&RUN[..], &["--dry-run"]].concat())
        .exits(0)
        .json();
    assert_eq!(
        (statuses(&planned), world.writes_seen()),
        ("completed: succeeded planned planned planned".into(), 0)
    );
    assert_eq!(
        planned["steps"][0]["result"]["wouldSend"]["arguments"],
        json!({"vendorNumber": "V100", "vendorInvoiceNumber": "4711"})
    );
}

#[test]
fn what_can_be_checked_is_checked_before_the_first_step() {
    let first = json!({"name": "a", "tool": VENDOR});
    let cases = [
        (json!(vec![json!({"tool": VENDOR}); 51]), "TOO_LARGE"),
        (json!([first, first]), "INVALID_PARAMS"),
        (
            json!([first, {"tool": VENDOR, "args": {}}]),
            "INVALID_PARAMS",
        ),
        (
            json!([first, {"name": "b", "tool": VENDOR, "arguments": {"city": "${{ steps.b.id }}"}}]),
            "INVALID_PARAMS",
        ),
        (
            json!([first, {"tool": VENDOR, "arguments": {"city": "${{ params.x }}"}}]),
            "INVALID_PARAMS",
        ),
        (json!([first, {"tool": "bc_proxy_batch"}]), "INVALID_PARAMS"),
        (
            json!([first, {"tool": "Create_Vendr_PAG30010"}]),
            "NOT_FOUND",
        ),
        (
            json!([first, {"tool": CUSTOMERS, "arguments": {"fliter": "number eq '${{ steps.a.number }}'"}}]),
            "INVALID_PARAMS",
        ),
        (json!([first, {"tool": POST}]), "ACCESS_DENIED"),
    ];
    for world in World::both().map(|world| world.policy("access.deny = ['Post_*']")) {
        let host = world.host();
        for (steps, code) in &cases {
            assert_eq!(
                host.call("bc_proxy_batch", json!({"steps": steps}))
                    .is(code)
                    .envelope()["method"],
                "BATCH_RUN"
            );
        }
        assert_eq!(world.writes_seen(), 0);
    }
}

#[test]
fn a_hosts_batch_substitutes_values_keeps_twins_and_replays_by_key() {
    let world = World::new().dynamic();
    let name = r#"x", "amount": 999, "y": "${{ params.p }}"#;
    world.behind_the_back(VENDOR, json!({"number": "Q", "displayName": name}));
    let pay = json!({"ActionName": PAY, "RequestParameters": r#"{"journalId": "22222222-2222-2222-2222-222222222222", "vendorId": "${{ steps.find.value.0.id }}", "amount": 1.10, "comment": "For ${{ steps.find.value[0].displayName }}"}"#});
    let steps = json!([{"name": "find", "tool": "List_Vendors_PAG30010", "arguments": {"filter": "number eq 'Q'"}}, {"tool": "bc_actions_invoke", "arguments": pay}, {"tool": "bc_actions_invoke", "arguments": pay}]);
    let host = world.host();
    for _ in 0..2 {
        host.call(
            "bc_proxy_batch",
            json!({"steps": steps, "_idempotencyKey": "k"}),
        )
        .ok();
    }
    let paid: Vec<Value> = world
        .records(30060)
        .iter()
        .map(|paid| json!([paid["amount"], paid["comment"]]))
        .collect();
    assert_eq!(paid, vec![json!([1.1, format!("For {name}")]); 2]);
}

#[test]
fn a_plan_with_redacted_values_is_not_stored_and_is_asked_for_again() {
    let world = World::new().policy("fields = { redact = ['iban'], protect = ['iban'] }");
    let file = world.write(
        "bank.yaml",
        "steps:\n- tool: Create_BankAccount_PAG30051\n  arguments: {iban: '${{ params.account }}'}",
    );
    let report = world
        .run(&["batch", "run", &file, "--param", "account=XX99SECRET"])
        .exits(11)
        .json();
    world
        .run(&[
            "approvals",
            "approve",
            text(&report["steps"][0]["error"]["details"]["approvalId"]),
        ])
        .exits(0);
    let resume =
        |more: &[&str]| world.run(&[&["batch", "resume", text(&report["runId"])], more].concat());
    resume(&[]).exits(5);
    resume(&["--file", &file, "--param", "account=XX00OTHER"]).exits(5);
    resume(&["--file", &file, "--param", "account=XX99SECRET"]).exits(0);
    assert!(
        world.records(30051)[2]["iban"] == "XX99SECRET" && !world.stored().contains("XX99SECRET")
    );
}

#[test]
fn a_run_cannot_be_resumed_without_its_policy_or_by_another_agent() {
    let world = World::new();
    world.write("limit.toml", "version = 1\nlimits.per_call = 100");
    let report = world
        .run(&[&RUN[..], &["--policy", "limit.toml"]].concat())
        .exits(8)
        .json();
    let resume =
        |more: &[&str]| world.run(&[&["batch", "resume", text(&report["runId"])], more].concat());
    assert_has(resume(&[]).exits(2).stderr, "limit.toml");
    assert_has(
        resume(&["--policy", "./limit.toml", "--agent", "other"])
            .exits(2)
            .stderr,
        "--agent default",
    );
    resume(&["--policy", "./limit.toml"]).exits(8);
    assert_eq!(world.writes_seen(), 3);
}

#[test]
fn a_run_that_has_changed_something_is_never_to_be_called_again() {
    let steps = json!({"steps": [{"tool": PAY, "arguments": payment("V100", 11)}, {"tool": PAY, "arguments": payment("V200", 22)}]});
    let world = World::new().policy("limits.cooldown = '1h'");
    let host = world.host();
    let stopped = host.call("bc_proxy_batch", steps.clone()).is("COOLDOWN");
    assert_eq!(stopped.error()["retryable"], false);
    assert_has(
        &stopped.error()["requiredAction"],
        "Do not start this batch again",
    );
    assert!(!text(&stopped.error()["requiredAction"]).contains("call again"));
    let waited = host
        .call(
            "bc_proxy_wait",
            json!({"id": stopped.envelope()["invocation_id"]}),
        )
        .ok();
    assert_eq!(
        statuses(&waited.data()),
        "partially_committed: succeeded failed"
    );
    assert_eq!(
        host.call("bc_proxy_batch", steps).is("COOLDOWN").error()["retryable"],
        true
    );
}

#[test]
fn a_run_is_unknown_only_while_its_step_is() {
    for (steps, status) in [(1, "succeeded"), (2, "failed")] {
        let world = World::new();
        world.fault(json!({"kind": "reset", "on": "write"}));
        let steps = vec![json!({"tool": PAY, "arguments": payment("V100", 11)}); steps];
        let stopped = world
            .host()
            .call("bc_proxy_batch", json!({"steps": steps}))
            .is("OUTCOME_UNKNOWN");
        let run = text(&stopped.envelope()["invocation_id"]);
        world
            .run(&["batch", "resume", stopped.detail("runId"), "--dry-run"])
            .exits(0);
        assert_has(
            world
                .run(&["journal", "resolve", run, "--committed"])
                .exits(5)
                .stderr,
            "batch state",
        );
        world
            .run(&["journal", "resolve", stopped.detail("id"), "--committed"])
            .exits(0);
        assert_eq!(
            world
                .run(&["journal", "list", "--status", "unknown"])
                .json(),
            json!([])
        );
        assert_eq!(
            world.run(&["journal", "show", run]).json()["status"],
            status
        );
    }
}

#[test]
fn a_dry_run_checks_the_known_values_of_planned_steps() {
    let example = std::fs::read_to_string(EXAMPLE).unwrap();
    for world in World::both() {
        for (wrong, said) in [
            ("unitCost: 11,50", "must be of type number"),
            ("unitcst: 11", "Did you mean unitCost"),
        ] {
            let file = world.write("wrong.yaml", example.replace("unitCost: 11", wrong));
            assert_has(
                world
                    .run(&["batch", "run", &file, "--param", "reference=1", "--dry-run"])
                    .exits(5)
                    .stderr,
                said,
            );
        }
    }
}
