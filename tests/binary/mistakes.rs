//! The slips that people make. None may switch a guard off, repeat a write or destroy a file in silence.

use crate::support::*;

#[test]
fn a_misspelt_guard_is_an_error_in_the_environment_and_in_an_env_file() {
    for (name, meant) in [
        ("BC_READONLY", "BC_READ_ONLY"),
        ("BC_POLICY_FILE", "BC_POLICY"),
        ("BC_PROFLE", "BC_PROFILE"),
    ] {
        let world = World::new();
        let file = world.write("bc.env", format!("{name}=1"));
        let from_file = world.run(&["call", VENDOR, "--env-file", &file]);
        let world = world.with(name, "1");
        for run in [from_file, world.run(&["call", VENDOR])] {
            assert_has(run.exits(2).stderr, &format!("Did you mean {meant}?"));
        }
    }
    let others = World::new()
        .with("BC_SANDBOX_NAME", "Test")
        .with("TC_AGENT", "1")
        .with("BC_READONLY", "");
    others
        .policy("")
        .with("BC_POLICY_FILE", "another program's")
        .run(&["call", VENDOR])
        .exits(0);
}

#[test]
fn rules_that_do_not_mean_what_they_seem_to_are_warned_of() {
    let rules = "limits.per_day = 5.000\ncountries.block = ['Germany']\ndomains.block = ['@dubious.example']";
    let world = World::new().policy(rules);
    let warnings = list(&world.run(&["policy", "check"]).exits(0).json()["warnings"]);
    assert_eq!(
        warnings
            .iter()
            .map(|warning| &warning["line"])
            .collect::<Vec<_>>(),
        [3, 4, 5]
    );

    let world = World::new().policy("agents.intern.limits.per_call = 5\napprovals.totp = true");
    assert_has(
        world
            .run(&["policy", "show", "policy.toml", "--agent", "intren"])
            .exits(0)
            .stderr,
        "Did you mean intern",
    );
    assert_has(world.run(&["doctor"]).exits(2).stdout, "approvals enroll");
}

#[test]
fn a_blank_key_or_a_misspelt_filter_sends_nothing() {
    for world in World::both() {
        let batch = world.write("batch.json", json!([{"tool": VENDOR}]).to_string());
        world
            .run(&["call", VENDOR, "--idempotency-key", ""])
            .exits(5);
        world
            .run(&["batch", "run", &batch, "--idempotency-key", " "])
            .exits(5);
        assert_has(
            world
                .run(&["call", CUSTOMERS, "--args", r#"{"fliter": "x"}"#])
                .exits(5)
                .stderr,
            "mean filter?",
        );
        assert_eq!(world.writes_seen() + world.seen("action", CUSTOMERS), 0);
    }
}

#[test]
fn an_output_never_replaces_an_input() {
    let world = World::with_journal_file().policy("");
    world.run(&["call", VENDOR]).exits(0);
    let input = world.write("input.json", "{}");
    world
        .run(&[
            "call",
            VENDOR,
            "--args",
            "@input.json",
            "--result-out",
            &input,
        ])
        .exits(5);
    world
        .run(&["batch", "run", &input, "--result-out", "./input.json"])
        .exits(5);
    for out in ["policy.toml", "state/journal.sqlite", "book.xlsx"] {
        world.run(&["journal", "export", "--out", out]).exits(5);
    }
    assert_eq!(
        (
            std::fs::read_to_string(input).unwrap(),
            world.journal().len()
        ),
        ("{}".into(), 1)
    );
    world.run(&["policy", "check"]).exits(0);
}

#[test]
fn a_terminal_is_told_of_flags_and_commands() {
    let world = World::new()
        .policy("access = { require_reason = true, confirm = ['create'], approve = ['create'] }");
    let call = |more: &[&str]| {
        world
            .run(&[&["call", VENDOR], more].concat())
            .exits(11)
            .stderr
    };
    assert_has(call(&[]), "next: Run it again with --reason.");
    assert_has(
        call(&["--reason", "New"]),
        "next: Run it again with --confirm.",
    );
    assert_has(
        call(&["--reason", "New", "--confirm"]),
        "bc-mcp-proxy approvals approve ap-",
    );
}

#[test]
fn an_empty_csv_still_has_the_chosen_columns() {
    let none = r#"{"filter": "number eq 'none'"}"#;
    let run = World::new().run(&[
        "call",
        CUSTOMERS,
        "--args",
        none,
        "--columns",
        "number,city",
        "--format",
        "csv",
    ]);
    assert_eq!(run.exits(0).stdout, "number,city\r\n");
}

#[test]
fn a_document_named_by_its_number_is_told_from_one_that_is_missing() {
    for world in World::both() {
        let world = world.policy("limits.per_call = 100");
        let host = world.host();
        let refusal = |id: &str| {
            host.call(POST, json!({"id": id}))
                .is("APPROVAL_REQUIRED")
                .error()["message"]
                .clone()
        };
        assert_has(
            refusal("PI-1042"),
            "PI-1042 is not a record's id, which is a GUID",
        );
        assert_has(
            refusal("11111111-1111-1111-1111-111111111111"),
            "has no such record",
        );
        assert_eq!(world.writes_seen(), 0);
    }
}

#[test]
fn the_sandbox_refuses_a_fault_that_could_never_strike() {
    let world = World::new();
    let refusal = world
        .sandbox
        .control(&json!({"faults": [{"kind": "reset", "on": "writes"}]}))
        .unwrap_err();
    assert_has(refusal, "nothing is called \"writes\"");
}
