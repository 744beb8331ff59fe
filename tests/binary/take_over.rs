//! Taking over the Python proxy's entries, and naming the other ways into Business Central.

use std::os::unix::fs::PermissionsExt;

use crate::{
    install::{bare, read},
    support::*,
};

const CURSOR: &str = ".cursor/mcp.json";
const TAKE_OVER: [&str; 4] = ["install", "--target", "cursor", "--take-over"];

fn with_entries(world: &World, entries: Value) -> String {
    world.write(CURSOR, json!({"mcpServers": entries}).to_string())
}

fn entries_in(file: &str) -> Value {
    read(file).parse::<Value>().unwrap()["mcpServers"].take()
}

fn python(company: &str) -> Value {
    json!({"command": "uvx", "args": ["vgs-bc-mcp", "--Company", company]})
}

#[test]
fn one_entry_is_taken_over_only_when_asked_and_loses_nothing() {
    let world = bare();
    let old = json!({
        "command": "python",
        "args": ["-m", "bc_mcp_proxy", "--TenantId", "t", "--NoAnnotateTools", "--Odd", "x"],
        "env": {"BC_COMPANY": "C", "HTTPS_PROXY": "p"},
        "timeout": 90,
    });
    let file = with_entries(&world, json!({"bc": old}));
    let unasked = world.run(&["install", "--target", "cursor"]).exits(0);
    assert_has(unasked.stderr, "--take-over");

    let run = world.run(&[&TAKE_OVER[..], &["--client-id", "c"]].concat());
    assert_has(run.exits(0).stderr, "the flag --Odd");
    let ours = json!({
        "command": program(),
        "args": ["--tenant-id", "t", "--client-id", "c", "--company", "C", "--annotate-tools=false"],
        "env": {"HTTPS_PROXY": "p"},
        "timeout": 90,
    });
    assert_eq!(entries_in(&file), json!({"business-central": ours}));
}

#[test]
fn several_entries_keep_their_names_and_companies_however_often_it_runs() {
    let world = bare();
    let file = with_entries(&world, json!({"north": python("N"), "south": python("S")}));
    let ours =
        |company| json!({"command": program(), "args": ["--company", company, "--read-only"]});

    for _ in 0..2 {
        world
            .run(&[&TAKE_OVER[..], &["--read-only"]].concat())
            .exits(0);
        assert_eq!(
            entries_in(&file),
            json!({"north": ours("N"), "south": ours("S")})
        );
    }
}

#[test]
fn a_later_take_over_leaves_the_first_alone() {
    let world = bare();
    let first = json!({"command": program(), "args": ["--company", "N"]});
    let file = with_entries(
        &world,
        json!({"business-central": first, "south": python("S")}),
    );

    for _ in 0..2 {
        world.run(&TAKE_OVER).exits(0);
        let entries = entries_in(&file);
        assert_eq!(entries["business-central"], first);
        assert_eq!(entries["south"]["args"], json!(["--company", "S"]));
    }
}

#[test]
fn a_secret_moves_to_a_private_file_and_the_entry_still_signs_in() {
    let mut world = World::new().with("BC_CUSTOM_AUTH_HEADER", "");
    let env = json!(std::mem::take(&mut world.variables));
    world = world.with("HOME", text(&env["HOME"]));
    let old =
        json!({"command": "uvx", "args": ["vgs-bc-mcp", "--ClientSecret", "sandbox"], "env": env});
    let file = with_entries(&world, json!({"bc": old}));

    let run = world.run(&TAKE_OVER).exits(0);
    assert!(!(run.stdout + &run.stderr + &read(&file)).contains("sandbox"));
    let args = list(&entries_in(&file)["business-central"]["args"]);
    let secrets = text(&args[args.iter().position(|arg| arg == "--env-file").unwrap() + 1]);
    assert_eq!(
        std::fs::metadata(secrets).unwrap().permissions().mode() & 0o777,
        0o600
    );

    let doctor = world.run(&["doctor", "--target", "cursor"]).exits(0);
    assert_eq!(doctor.json()["ok"], true);
    assert_eq!(world.seen("grant", "client_credentials"), 1);
}

#[test]
fn a_secret_with_nowhere_to_go_stops_the_take_over() {
    let world = bare();
    let env_file = world.write("shared.env", "BC_COMPANY=C");
    let old = plus(python("C"), json!({"env": {"BC_CLIENT_SECRET": "hunter2"}}));
    let file = with_entries(&world, json!({"bc": old}));

    let run = world.run(&[&TAKE_OVER[..], &["--env-file", &env_file]].concat());
    assert!(!run.exits(2).stderr.contains("hunter2"));
    assert_eq!(entries_in(&file), json!({"bc": old}));
}

#[test]
fn every_other_way_into_business_central_is_named() {
    const URL: &str = "https://mcp.businesscentral.dynamics.com";
    let world = bare();
    with_entries(
        &world,
        json!({
            "sample": {"command": "C:\\Tools\\BcMCPProxy.exe", "args": ["--TenantId", "t"]},
            "remote": {"command": "npx", "args": ["-y", "mcp-remote", URL]},
            "weather": {"command": "npx", "args": ["mcp-remote", "https://weather.example"]},
        }),
    );
    world.write(
        ".codex/config.toml",
        format!("[mcp_servers.direct]\nurl = '{URL}'"),
    );
    let project = json!({"mcpServers": {"old": python("C")}});
    world.write(
        ".claude.json",
        json!({"projects": {"/p": project}}).to_string(),
    );

    let run = world.run(&["install", "--target", "cursor"]).exits(0);
    let routes = list(&run.json()["otherRoutes"]);
    let named: Vec<String> = routes
        .iter()
        .map(|route| format!("{}: {}", text(&route["name"]), text(&route["route"])))
        .collect();
    assert_eq!(
        named,
        [
            "sample: Microsoft's .NET sample",
            "remote: mcp-remote",
            "old: the Python proxy",
            "direct: a direct URL"
        ]
    );
    assert_has(run.stderr, "\"direct\" in Codex reaches Business Central");
    assert_has(
        world.run(&["doctor", "--sandbox"]).exits(0).stdout,
        "past the policy",
    );
}

#[test]
fn a_second_take_over_can_add_a_limit_to_every_entry() {
    let world = bare();
    let file = with_entries(&world, json!({"north": python("N"), "south": python("S")}));
    world.run(&TAKE_OVER).exits(0);
    world
        .run(&[&TAKE_OVER[..], &["--read-only"]].concat())
        .exits(0);

    let entries = entries_in(&file);
    assert_eq!(
        entries["north"]["args"],
        json!(["--company", "N", "--read-only"])
    );
    assert_eq!(
        entries["south"]["args"],
        json!(["--company", "S", "--read-only"])
    );
}

#[test]
fn a_shell_line_keeps_its_folders_env_file_or_is_left_alone() {
    let world = bare();
    let env_file = world.write("project/.env", "BC_COMPANY=C");
    let shell = |line: String| json!({"bc": {"command": "bash", "args": ["-c", line]}});

    let folder = world.path("project");
    let file = with_entries(
        &world,
        shell(format!("cd {} && uvx vgs-bc-mcp", folder.display())),
    );
    world.run(&TAKE_OVER).exits(0);
    assert_eq!(
        entries_in(&file)["business-central"]["args"],
        json!(["--env-file", env_file])
    );

    for line in [
        "uvx vgs-bc-mcp --ClientSecret \"$(cat x)\"",
        ". x.env; uvx vgs-bc-mcp",
    ] {
        with_entries(&world, shell(line.into()));
        assert_has(world.run(&TAKE_OVER).exits(2).stderr, "from a shell");
        assert_eq!(entries_in(&file), shell(line.into()));
    }
}
