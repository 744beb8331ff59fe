//! `demo`, `call`, `describe`, `policy`, `doctor`, and the settings that every command takes.

use crate::support::{mock::Mock, *};

fn envelope(world: &World, name: &str) -> Value {
    std::fs::read_to_string(world.path(name))
        .unwrap()
        .parse()
        .unwrap()
}

#[test]
fn the_demo_ignores_the_users_settings() {
    let world = World::new()
        .with("BC_READ_ONLY", "1")
        .with("BC_POLICY", "/nonexistent");
    assert_has(world.run(&["demo"]).exits(0).stdout, "hash chain intact");
    assert!(world.sandbox.log().is_empty() && !world.path("state").exists());
}

#[test]
fn the_built_in_sandbox_keeps_its_own_state_between_runs() {
    let world = World::with_journal_file()
        .with("BC_SANDBOX", "1")
        .with("BC_COMPANY", "A real company");
    assert_has(
        world
            .run(&["call", VENDOR, "--args", r#"{"number": "NEW"}"#])
            .exits(0)
            .stderr,
        "simulated",
    );
    let found = || {
        list(
            &world
                .run(&[
                    "call",
                    "List_Vendors_PAG30010",
                    "--args",
                    r#"{"filter": "number eq 'NEW'"}"#,
                ])
                .exits(0)
                .json(),
        )
        .len()
    };
    assert_eq!(
        (
            found(),
            world.journal().len(),
            world.run(&["journal", "list", "--sandbox=off"]).json()
        ),
        (1, 1, json!([]))
    );
    let as_a_mac_types_it = world
        .run(&["status", "--company", "eksempel a\u{30a}rhus a/s"])
        .json();
    assert_eq!(as_a_mac_types_it["target"]["company"], "Eksempel Århus A/S");
    world.run(&["sandbox", "reset"]).exits(0);
    assert_eq!((found(), world.sandbox.log().len()), (0, 0));
}

#[test]
fn call_follows_pages_and_prints_each_format() {
    for world in World::both().map(|world| world.policy("reads.max_top = 2")) {
        world.behind_the_back(
            "Create_Customer_PAG30009",
            json!({"number": "C9", "displayName": "=1+\u{1b}[2J"}),
        );
        let print = |format| {
            world
                .run(&[
                    "call",
                    CUSTOMERS,
                    "--all",
                    "--columns",
                    "number,DisplayName",
                    "--format",
                    format,
                ])
                .exits(0)
                .stdout
        };
        assert_eq!(
            print("csv").lines().collect::<Vec<_>>()[3..],
            [
                "C300,Pretend & Daughters",
                "C400,Fictif Bureau SARL",
                "C9,'=1+[2J"
            ]
        );
        assert_eq!(
            print("jsonl").lines().next(),
            Some(r#"{"number":"C100","displayName":"Imaginary Interiors"}"#)
        );
        assert_eq!(
            list(&print("json").parse().unwrap())[4]["displayName"],
            "=1+\u{1b}[2J"
        );
        assert!(print("table").lines().count() == 6 && !print("table").contains('\u{1b}'));
        world.run(&["call", VENDOR, "--all"]).exits(5);
    }
}

#[test]
fn the_envelope_goes_to_its_file_on_every_outcome() {
    let world = World::new().policy("limits.per_call = 5");
    let arguments = format!(
        "\u{feff}{{\"journalId\": \"{PAYMENTS}\", \"vendorNumber\": \"V100\",\r\n\"amount\": 5}}"
    );
    let too_much = payment("V100", 6).to_string();
    let utf16: Vec<u8> = arguments
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    let file = format!("@{}", world.write("arguments.json", utf16));
    let cases: [(&[&str], i32); 8] = [
        (&[PAY, "--args", &file], 0),
        (&[CUSTOMERS], 0),
        (&[CUSTOMERS, "--format", "xml"], 2),
        (&[PAY, "--args", &too_much], 8),
        (&[PAY, "--args", "{amount: 6}"], 5),
        (&[PAY, "--args", "-"], 5),
        (&["Create_VendorPaymnt_PAG30060"], 4),
        (&[PAY, "--allow", "everything"], 2),
    ];
    for (args, code) in cases {
        let run = world
            .run(&[&["call", "--result-out", "new/folder/result.json"], args].concat())
            .exits(code);
        assert!(
            envelope(&world, "new/folder/result.json")["exit_code"] == code
                && !run.stdout.contains("invocation_id"),
            "{args:?}"
        );
    }
    world
        .run(&[
            "call",
            PAY,
            "--args",
            &file,
            "--result-out",
            "arguments.json/x",
        ])
        .exits(5);
    world
        .run(&["call", PAY, "--args", &file, "--result-fd", "3"])
        .exits(2);
    assert_eq!(world.writes_seen(), 1);

    let script = format!("'{}' call {VENDOR} --result-fd 7 7>fd.json", program());
    std::process::Command::new("/bin/sh")
        .args(["-c", &script])
        .env_clear()
        .envs(&world.variables)
        .current_dir(world.path(""))
        .output()
        .unwrap();
    assert_eq!(envelope(&world, "fd.json")["status"], "succeeded");
}

#[test]
fn errors_on_the_terminal() {
    let world = World::new();
    let misspelt = world
        .run(&["call", "List_Custmers_PAG30009", "--sandbox"])
        .exits(4)
        .stderr;
    let [_, _, _, _, next] = misspelt.lines().collect::<Vec<_>>()[..] else {
        panic!("{misspelt}")
    };
    assert!(
        next.contains("bc-mcp-proxy tools --") && next.contains(" --sandbox"),
        "{next}"
    );
    insta::assert_snapshot!(misspelt.replace(next, "next: …"), @r"
    This is the built-in sandbox: a simulated, fictional company. No real data is read or changed.
    Error: There is no tool List_Custmers_PAG30009. Did you mean List_Customers_PAG30009?
    code: NOT_FOUND
    trace: none
    next: …
    ");
    let rejected = world
        .run(&["call", VENDOR, "--args", r#"{"a\u001b[2J\nb": 1}"#])
        .exits(6)
        .stderr;
    assert!(
        rejected.lines().count() == 4
            && !rejected.contains('\u{1b}')
            && !rejected.contains("trace: none"),
        "{rejected}"
    );
    assert!(
        !world
            .run(&["status", "--CustomAuthHeader", "Bearer", "hunter2"])
            .exits(2)
            .stderr
            .contains("hunter2")
    );
    assert_has(world.run(&["jornal"]).exits(2).stderr, "journal");
}

#[test]
fn describe_matches_what_the_program_does() {
    let world = World::new();
    let all = world.run(&["describe"]).exits(0).json();
    for command in list(&all["commands"]) {
        let help = world
            .run(
                &text(&command["name"])
                    .split(' ')
                    .chain(["--help"])
                    .collect::<Vec<_>>(),
            )
            .exits(0)
            .stdout;
        for option in list(&command["options"]).iter() {
            assert_has(&help, text(&option["name"]));
        }
    }
    world.run(&["call", VENDOR]).exits(0);
    let envelope = &world.journal()[0];
    let mut fields: Vec<&String> = envelope.as_object().unwrap().keys().collect();
    let schema = &all["envelope_schema"];
    assert!(
        fields
            .iter()
            .all(|field| schema["properties"][field].is_object())
    );
    fields.retain(|field| !["summary", "user"].contains(&field.as_str()));
    assert_eq!(schema["required"], json!(fields));
    assert_eq!(
        all["exit_codes"]["10"],
        json!(["OUTCOME_UNKNOWN", "STILL_RUNNING"])
    );
    let narrowed = world.run(&["describe", "batch", "run"]).exits(0).json();
    assert_eq!(
        (
            list(&narrowed["commands"]).len(),
            &narrowed["commands"][0]["limits"]["max_steps"]
        ),
        (1, &json!(50))
    );
    assert!(
        world
            .run(&["help", "agents"])
            .exits(0)
            .stdout
            .lines()
            .count()
            <= 24
    );
    assert_has(
        world.run(&["completions", "powershell"]).exits(0).stdout,
        "--read-only",
    );
}

#[test]
fn the_manual_names_every_setting_and_error_code_and_its_policies_load() {
    let world = World::new();
    let manual = |page: &str| {
        std::fs::read_to_string(format!("{}/docs/{page}.md", env!("CARGO_MANIFEST_DIR"))).unwrap()
    };
    let all = world.run(&["describe"]).json();
    for setting in list(&all["settings"]).iter() {
        assert_has(manual("settings"), text(&setting["variable"]));
    }
    for error in list(&all["error_codes"]).iter() {
        assert_has(manual("errors"), text(&error["code"]));
    }
    // The examples are not written for the sandbox's company, so they are checked signed out.
    let world = world.with("BC_CUSTOM_AUTH_HEADER", "");
    for page in ["policy", "approvals", "audit"].map(manual) {
        for example in page
            .split("```toml\n")
            .skip(1)
            .map(|rest| rest.split("```").next().unwrap())
        {
            let file = world.write(
                "example.toml",
                if example.contains("version = 1") {
                    example.into()
                } else {
                    format!("version = 1\n{example}")
                },
            );
            assert_eq!(
                world.run(&["policy", "check", &file]).exits(0).json()["warnings"],
                json!([]),
                "{example}"
            );
        }
    }
}

#[test]
fn flag_beats_variable_beats_env_file_beats_profile() {
    let world = World::new()
        .with("BC_COMPANY", " ${user_config.company} ")
        .with("BC_TENANT_ID", "variable")
        .with("BC_ENVIRONMENT", "variable");
    world.write(
        "state/profiles/work.toml",
        "version = 1\nenvironment = 'profile'\ncompany = 'profile'\nconfiguration-name = 'profile'",
    );
    world.write(".env", "BC_AGENT=working-directory");
    let saved: Vec<u8> =
        "\u{feff}bc_profile = Work\r\n$env:BC_COMPANY = \"Århus\"\r\nBC_TENANT_ID=file\r\n"
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect();
    let status = world
        .run(&[
            "--Environment",
            "flag",
            "status",
            "--env-file",
            &world.write("saved.env", saved),
        ])
        .exits(0)
        .json();
    let found = ["environment", "tenant", "company", "configuration"]
        .map(|name| text(&status["target"][name]));
    assert_eq!(
        (found, text(&status["policy"]["agent"])),
        (["flag", "variable", "Århus", "profile"], "default")
    );
    assert_has(
        world
            .run(&[
                "status",
                "--env-file",
                &world.write("typo.env", "BC_READONLY=1"),
            ])
            .exits(2)
            .stderr,
        "Did you mean BC_READ_ONLY?",
    );
}

#[test]
fn policy_commands() {
    let world = World::new();
    world
        .run(&["policy", "init", "ap.toml", "--preset", "accounts-payable"])
        .exits(0);
    world.run(&["policy", "init", "ap.toml"]).exits(1);
    let world = world.with("BC_POLICY", "ap.toml");
    assert!(
        list(&world.run(&["policy", "show"]).exits(0).json())
            .contains(&json!({"rule": "limits.per_call", "value": "5000", "layer": "policy"}))
    );
    let explained = world
        .run(&[
            "policy",
            "explain",
            POST,
            "--args",
            &json!({"id": world.id(30042, "PI-1002"), "_reason": "Due"}).to_string(),
        ])
        .exits(0)
        .json();
    assert_eq!(
        json!([explained["decision"], explained["facts"]["amount"]]),
        json!(["approve", [{"amount": "2312.2", "currency": "USD"}]])
    );
    assert!(
        list(&explained["rules"])
            .iter()
            .any(|rule| rule["rule"] == "limits.per_day" && rule["outcome"] == "pass")
    );
    assert!(world.writes_seen() == 0 && !world.path("state/journal.sqlite").exists());

    let file = world.write(
        "odd.toml",
        "version = 1\n[access]\nallow = ['raed']\n[limits]\nper_call = 5\napprove_above = 9",
    );
    let warnings = list(&world.run(&["policy", "check", &file]).exits(0).json()["warnings"]);
    assert_eq!(
        warnings
            .iter()
            .map(|warning| warning["line"].as_u64().unwrap())
            .collect::<Vec<_>>(),
        [3, 6]
    );
    assert_has(
        world
            .run(&[
                "policy",
                "check",
                &world.write("bad.toml", "version = 1\n\n[limit]"),
            ])
            .exits(2)
            .stderr,
        "line 3: there is no key `limit` here. Did you mean `limits`?",
    );
    assert_eq!(
        world.run(&["policy", "schema"]).exits(0).json()["$defs"]["Limits"]["additionalProperties"],
        false
    );
}

#[test]
fn doctor_names_the_step_that_fails_and_nothing_private() {
    let closed = std::net::TcpListener::bind("127.0.0.1:0")
        .unwrap()
        .local_addr()
        .unwrap();
    let slow_clock = Mock::start(|request, _| {
        request
            .line
            .starts_with("GET")
            .then(|| mock::http(405, "date: Wed, 01 Jan 2020 00:00:00 GMT\r\n", ""))
    });
    let cases = [
        (World::new(), None),
        (World::new().dynamic(), None),
        (World::new().with("BC_AUTH_MODE", "guess"), Some("settings")),
        (World::new().policy("limits = 1"), Some("policy")),
        (
            World::new().with("BC_BASE_URL", &format!("http://{closed}")),
            Some("proxy"),
        ),
        (slow_clock.world(), Some("clock")),
        (
            World::new().with("BC_CUSTOM_AUTH_HEADER", ""),
            Some("sign-in"),
        ),
        (
            World::new().with("BC_CONFIGURATION_NAME", "Off"),
            Some("routing"),
        ),
    ];
    for (world, failing) in cases {
        let run = world.run(&["doctor", "--format", "json"]);
        let checks = list(&run.json()["checks"]);
        let first = checks.iter().find(|check| check["status"] != "ok");
        assert_eq!(
            (first.map(|check| text(&check["name"])), run.code == 0),
            (failing, failing.is_none()),
            "{}",
            run.stdout
        );
        assert!(first.is_none_or(|check| check["fix"].is_string()));
        assert!(
            !run.stdout.contains("Sample Traders")
                && !run.stdout.contains(&world.variables["HOME"]),
            "{}",
            run.stdout
        );
    }
}
