//! Editing hosts' configurations, and `setup` without a terminal.

use crate::support::*;

/// A home folder, and no settings. `install` never connects.
pub fn bare() -> World {
    let mut world = World::new();
    world.variables.retain(|name, _| name == "HOME");
    world
}

pub fn read(path: &str) -> String {
    std::fs::read_to_string(path).unwrap()
}

#[test]
fn each_host_gets_one_entry_and_no_secret() {
    let world = bare().with("BC_CLIENT_SECRET", "hunter2");
    for (target, section) in [
        ("claude-desktop", "mcpServers"),
        ("claude-code", "mcpServers"),
        ("cursor", "mcpServers"),
        ("vscode", "servers"),
        ("cline", "mcpServers"),
        ("gemini", "mcpServers"),
        ("copilot", "mcpServers"),
    ] {
        let args = [
            "install",
            "--target",
            target,
            "--Company",
            "A \"B\" \\ Å",
            "--read-only",
            "--CustomAuthHeader",
            "hunter3",
        ];
        let planned = world
            .run(&[&args[..], &["--dry-run"]].concat())
            .exits(0)
            .json();
        assert!(!std::path::Path::new(text(&planned["file"])).exists());
        assert_eq!(
            [0, 1].map(|_| world.run(&args).exits(0).json()["changed"] == true),
            [true, false]
        );
        let file = read(text(&planned["file"]));
        let entry = file.parse::<Value>().unwrap()[section]["business-central"].take();
        assert_eq!(
            json!([entry["command"], entry["args"]]),
            json!([program(), ["--company", "A \"B\" \\ Å", "--read-only"]])
        );
        assert!(!file.contains("hunter"));
        world.run(&["uninstall", "--target", target]).exits(0);
        assert_eq!(
            read(text(&planned["file"])).parse::<Value>().unwrap(),
            json!({section: {}})
        );
    }
}

#[test]
fn comments_order_and_line_ends_survive_and_a_backup_is_kept() {
    let world = bare();
    let original = "// mine\r\n{\r\n\t\"z\": 1.10,\r\n\t\"servers\": {\r\n\t\t/* keep */\r\n\t\t\"other\": {\"command\": \"x\"},\r\n\t},\r\n}\r\n";
    let file = world.write("mcp.json", format!("\u{feff}{original}"));
    let report = world
        .run(&[
            "install",
            "--target",
            "vscode",
            "--config",
            &file,
            "--sandbox",
        ])
        .exits(0)
        .json();
    assert_eq!(read(text(&report["backup"])), format!("\u{feff}{original}"));
    assert!(!read(&file).replace("\r\n", "").contains('\n'));
    world
        .run(&["uninstall", "--target", "vscode", "--config", &file])
        .exits(0);
    assert_eq!(read(&file), original);
}

#[test]
fn a_file_that_does_not_parse_is_left_alone() {
    let world = bare();
    for broken in [
        "{\"mcpServers\": {",
        "{\"a\": 1 \"b\": 2}",
        "[]",
        "{\"mcpServers\": []}",
    ] {
        let file = world.write(".cursor/mcp.json", broken);
        assert_has(
            world
                .run(&["install", "--target", "cursor"])
                .exits(2)
                .stderr,
            "was left as it is",
        );
        assert_eq!(read(&file), broken);
    }
}

#[test]
fn codex_and_opencode_get_their_own_shapes_and_keep_the_rest() {
    let world = bare();
    let original = "# mine\r\nmodel = 'x'\r\n\r\n[mcp_servers.other]\r\ncommand = 'y' # keep\r\n";
    let file = world.write(".codex/config.toml", original);
    let args = ["install", "--target", "codex", "--company", "A \"B\" \\ Å"];
    let changed = [0, 1].map(|_| world.run(&args).exits(0).json()["changed"] == true);
    assert_eq!(changed, [true, false]);

    let config = json!(read(&file).parse::<toml::Table>().unwrap());
    let entry = &config["mcp_servers"]["business-central"];
    assert_eq!(entry["args"], json!(["--company", "A \"B\" \\ Å"]));
    world.run(&["uninstall", "--target", "codex"]).exits(0);
    assert_eq!(read(&file), original);

    let old = json!({"type": "local", "command": ["uvx", "vgs-bc-mcp"], "environment": {"BC_COMPANY": "C", "X": "y"}});
    let file = world.write(
        ".config/opencode/opencode.json",
        json!({"mcp": {"bc": old}}).to_string(),
    );
    world
        .run(&["install", "--target", "opencode", "--take-over"])
        .exits(0);
    let ours = json!({"type": "local", "command": [program(), "--company", "C"], "environment": {"X": "y"}});
    assert_eq!(
        read(&file).parse::<Value>().unwrap(),
        json!({"mcp": {"business-central": ours}})
    );
}

#[test]
fn claude_desktop_is_left_a_file_that_it_can_read() {
    let world = bare();
    let args = ["install", "--target", "claude-desktop", "--sandbox"];
    for original in [
        "{\"a\": [1,], \"mcpServers\": {\"x\": {\"command\": \"y\",},},}",
        "\u{feff}// mine\n{\"a\": [1], \"mcpServers\": {\"x\": {\"command\": \"y\"}}}",
    ] {
        let file = world.write(".config/Claude/claude_desktop_config.json", original);
        let doctor = world.run(&["doctor", "--target", "claude-desktop"]);
        assert_has(doctor.exits(2).stderr, "cannot read");

        let run = world.run(&args).exits(0);
        assert_eq!(run.stderr.contains("comments"), original.contains("//"));
        let config: Value = read(&file).parse().unwrap();
        assert_eq!(
            json!([config["a"], config["mcpServers"]["x"]]),
            json!([[1], {"command": "y"}])
        );
        assert_eq!(read(text(&run.json()["backup"])), original);
    }
}

#[test]
fn network_variables_reach_the_entry_unless_they_hold_a_password() {
    let args = ["install", "--target", "cursor", "--sandbox"];
    let world = bare()
        .with("https_proxy", "http://127.0.0.1:9")
        .with("SSL_CERT_FILE", "root.pem");
    let file = world.run(&args).exits(0).json()["file"].take();
    let config: Value = read(text(&file)).parse().unwrap();
    assert_eq!(
        config["mcpServers"]["business-central"]["env"],
        json!({"HTTPS_PROXY": "http://127.0.0.1:9", "SSL_CERT_FILE": world.path("root.pem")})
    );

    let world = bare().with("HTTPS_PROXY", "http://me:hunter2@127.0.0.1:9");
    let run = world.run(&args).exits(0);
    assert_has(
        &run.stderr,
        "HTTPS_PROXY is set in this shell, but will not reach",
    );
    assert!(!(read(text(&run.json()["file"])) + &run.stderr).contains("hunter2"));
}

#[test]
fn doctor_tests_an_entry_without_the_shells_variables() {
    let world = World::new();
    world.run(&["doctor"]).exits(0);
    world.run(&["install", "--target", "codex"]).exits(0);

    // The token is a secret, so the entry did not get it.
    let run = world.run(&["doctor", "--target", "codex"]).exits(3);
    assert_has(run.stdout, "SIGN_IN_REQUIRED");
    world
        .run(&["doctor", "--target", "codex", "--name", "x"])
        .exits(4);
}

#[test]
fn install_says_when_writes_are_unlimited() {
    let world = bare();
    let limited = world.write("limited.env", "BC_READ_ONLY=1");
    let says_so = |more: &[&str]| {
        let run = world.run(&[&["install", "--target", "cursor"], more].concat());
        run.exits(0).stderr.contains("are unlimited")
    };
    assert!(says_so(&[]));
    assert!(!says_so(&["--read-only"]));
    assert!(!says_so(&["--preset", "careful"]));
    assert!(!says_so(&["--env-file", &limited]));
}

#[test]
fn an_emptied_env_file_does_not_turn_writes_on() {
    let world = World::new();
    let file = world.write("settings.env", "\u{feff}\r\n");
    let run = world.run(&["call", VENDOR, "--env-file", &file]).exits(8);
    assert_has(run.stderr, "is empty");
    world
        .run(&["call", VENDOR, "--env-file", &file, "--read-only=false"])
        .exits(0);
}

#[test]
fn a_new_policy_can_be_read_by_everyone() {
    use std::os::unix::fs::PermissionsExt;

    let world = bare();
    world
        .run(&["policy", "init", "etc/proxy/policy.toml"])
        .exits(0);
    let modes = ["etc", "etc/proxy", "etc/proxy/policy.toml"]
        .map(|path| world.path(path).metadata().unwrap().permissions().mode() & 0o777);
    assert_eq!(modes, [0o755, 0o755, 0o644]);
}

#[test]
fn setup_knows_of_an_entry_that_an_earlier_run_installed() {
    let world = World::new();
    let again = ["setup", "--profile", "work", "--no-install"];
    assert_has(world.run(&again).exits(0).stderr, "in no host");
    world
        .run(&["setup", "--profile", "work", "--target", "gemini"])
        .exits(0);
    assert_has(world.run(&again).exits(0).stderr, "Restart Gemini CLI");
}

#[test]
fn the_printed_links_hold_the_entry() {
    let printed = bare()
        .run(&["install", "--print", "--name", "a&b", "--Company", "Å+?"])
        .exits(0)
        .json();
    let decode = |text: &str| percent_encoding::percent_decode_str(text).collect::<Vec<u8>>();
    let config = text(&printed["cursor"])
        .strip_prefix("cursor://anysphere.cursor-deeplink/mcp/install?name=a%26b&config=")
        .unwrap();
    let entry = &printed["snippet"]["mcpServers"]["a&b"];
    assert_eq!(
        serde_json::from_slice::<Value>(&data_encoding::BASE64.decode(&decode(config)).unwrap())
            .unwrap(),
        *entry
    );
    let vscode = decode(
        text(&printed["vscode"])
            .strip_prefix("vscode:mcp/install?")
            .unwrap(),
    );
    assert_eq!(
        serde_json::from_slice::<Value>(&vscode).unwrap(),
        plus(entry.clone(), json!({"name": "a&b"}))
    );
}

#[test]
fn setup_from_flags_leaves_a_read_only_entry_that_works() {
    let mut world = World::new()
        .with("BC_COMPANY", "")
        .with("BC_TENANT_ID", "")
        .with("BC_CUSTOM_AUTH_HEADER", "")
        .with("BC_AUTH_MODE", "client_credentials")
        .with("BC_CLIENT_SECRET", "sandbox");
    let file = world.write(".cursor/mcp.json", "");
    let report = world
        .run(&[
            "setup",
            "--url",
            "https://businesscentral.dynamics.com/sample.example/Test?page=22",
            "--profile",
            "work",
        ])
        .exits(0)
        .json();
    let profile = read(text(&report["file"]));
    assert!(list(&report["installed"]).len() == 1 && !profile.contains("secret"));
    [
        "tenant-id = \"sample.example\"",
        "environment = \"Test\"",
        "company = \"Sample Traders\"",
        "configuration-name = \"Static\"",
    ]
    .iter()
    .for_each(|line| assert_has(&profile, line));

    let args =
        list(&read(&file).parse::<Value>().unwrap()["mcpServers"]["business-central"]["args"]);
    world.variables.retain(|name, _| name == "BC_CLIENT_SECRET");
    world.fault(json!({"kind": "delay", "on": "tools/list", "ms": 600_000}));
    let host = world.host_with(&args.iter().map(text).collect::<Vec<_>>(), json!({}));
    assert!(host.tool(CUSTOMERS).is_some() && host.tool(VENDOR).is_none());
    host.call(CUSTOMERS, json!({})).ok();
}

#[test]
fn setup_saves_a_relative_path_as_the_file_that_it_named() {
    let world = World::new();
    world.write("rules.toml", "version = 1\naccess.deny = ['create']");
    world
        .run(&[
            "setup",
            "--profile",
            "work",
            "--allow-writes",
            "--policy",
            "rules.toml",
            "--no-install",
        ])
        .exits(0);
    world.run(&["call", VENDOR, "--profile", "work"]).exits(8);
}

#[test]
fn setup_says_when_the_address_has_no_tenant() {
    let world = World::new()
        .with("BC_TENANT_ID", "")
        .with("BC_CUSTOM_AUTH_HEADER", "");
    let refused = world
        .run(&[
            "setup",
            "--url",
            "https://businesscentral.dynamics.com/Production",
        ])
        .exits(2);
    assert_has(refused.stderr, "the address holds no tenant");
}
