//! `doctor --deep`.

use crate::support::{mock::*, *};

/// The names of the assumptions, or the promises, that have this status.
fn with_status(run: &Run, kind: &str, status: &str) -> Vec<String> {
    let rows = list(&run.json()["deep"][format!("{kind}s")]);
    let matching = rows.iter().filter(|row| row["status"] == status);
    matching.map(|row| text(&row[kind]).to_owned()).collect()
}

#[test]
fn every_promise_holds_in_the_sandbox_and_nothing_is_written() {
    for world in World::both() {
        let run = world.run(&["doctor", "--deep"]).exits(0);
        assert_eq!(with_status(&run, "promise", "holds").len(), 10);
        assert_eq!(
            with_status(&run, "assumption", "untested"),
            ["page 30073, apply vendor entries"]
        );
        assert_eq!(world.writes_seen(), 0);
    }
}

#[test]
fn a_missing_page_or_permission_breaks_only_its_promises_and_names_the_change() {
    for world in World::both() {
        world.control(json!({"switches": {
            "without": ["PAG30086"],
            "denied": [{"page": 30051, "right": "Read"}],
        }}));
        let run = world.run(&["doctor", "--deep"]).exits(1);
        assert_eq!(
            with_status(&run, "promise", "fails"),
            [
                "Limits and budgets see payments and journals",
                "Postings into closed periods are caught"
            ]
        );
        assert_has(&run.stdout, "Add page 30086 to the MCP configuration");
        assert_has(&run.stdout, "a permission set with Read on TableData");
    }
}

#[test]
fn a_server_that_ignores_filters_and_skip_is_found_out() {
    const VENDORS: &str = "List_Vendors_PAG30010";
    let mock = Mock::start(|request, _| {
        if request.is("tools/list") {
            let tool = json!({"name": VENDORS, "inputSchema": {"type": "object"}});
            return request.result(json!({"tools": [tool]}));
        }
        let records = ["A", "B", "C"].map(|id| json!({"id": id, "number": id}));
        let listed = json!({"value": records}).to_string();
        request.is("tools/call").then(|| request.text(&listed))?
    });

    let run = mock.world().run(&["doctor", "--deep"]).exits(1);
    let failed = with_status(&run, "assumption", "fails");
    for name in [
        "filters",
        "count",
        "paging",
        "etags",
        "error shapes",
        "server's clock",
    ] {
        assert!(failed.contains(&name.to_owned()), "{name}: {failed:?}");
    }
    assert_eq!(with_status(&run, "promise", "holds"), [""; 0]);
}

#[test]
fn the_saved_report_names_nothing_of_the_company() {
    let world = World::new().with("BC_ENVIRONMENT", "Secretive");
    world.control(json!({"switches": {"denied": [{"page": 30051, "right": "Read"}]}}));
    world
        .run(&["doctor", "--deep", "--report", "report.json"])
        .exits(1);

    let report = std::fs::read_to_string(world.path("report.json")).unwrap();
    assert_has(&report, "page 30051");
    let vendor = world.record(30010, "V100");
    let folder = world.folder.path().to_string_lossy().into_owned();
    for private in [
        "Sample",
        "Secretive",
        "V100",
        "127.0.0.1",
        text(&vendor["id"]),
        text(&vendor["displayName"]),
        &folder,
    ] {
        assert!(!report.contains(private), "{private} is in {report}");
    }
}

#[test]
fn the_draft_is_tried_only_in_a_sandbox_environment() {
    let args = ["doctor", "--deep", "--try-write"];
    let signing_in = |environment| {
        World::new()
            .with("BC_ENVIRONMENT", environment)
            .with("BC_CUSTOM_AUTH_HEADER", "")
            .with("BC_AUTH_MODE", "client_credentials")
            .with("BC_CLIENT_SECRET", "sandbox")
    };

    for environment in ["Production", "Old-Sandbox", "Unlisted"] {
        let world = signing_in(environment);
        assert_has(world.run(&args).exits(8).stderr, "--try-write is refused");
        assert_eq!(world.writes_seen(), 0);
    }

    let world = signing_in("Test");
    let invoices = world.records(30042);
    let run = world.run(&args).exits(0);
    assert!(with_status(&run, "assumption", "holds").contains(&"a draft".to_owned()));
    assert_eq!((world.writes_seen(), world.journal().len()), (2, 2));
    assert_eq!(world.records(30042), invoices);

    let world = signing_in("Test").with("BC_ALLOW", "read,create");
    let run = world.run(&args).exits(0);
    assert!(with_status(&run, "assumption", "untested").contains(&"a draft".to_owned()));
    assert_eq!(world.writes_seen(), 0);
}
