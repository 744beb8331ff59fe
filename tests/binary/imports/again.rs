//! A row runs once, whatever happens to the file or the process.

use std::process::Stdio;

use super::*;

#[test]
fn a_file_with_rows_added_and_reordered_writes_only_what_is_missing() {
    for world in World::both() {
        import(&world, POSTED, invoices([1, 2]), &[]).exits(0);
        let replay = import(&world, POSTED, invoices([2, 1]), &[]).exits(0);
        assert_has(&replay.stderr, "Nothing was sent.");
        assert_has(
            &replay.json()["rows"][0]["summary"],
            "Posted purchase invoice",
        );

        let run = import(&world, POSTED, invoices([3, 2, 1]), &[]).exits(0);
        assert_eq!(
            statuses(&run),
            ["imported", "already_imported", "already_imported"]
        );
        assert_eq!(world.writes_seen(), 9);
        world.run(&["journal", "verify"]).exits(0);
    }
}

#[test]
fn a_key_lasts_beyond_its_results_and_a_draft_can_be_posted_later() {
    let world = World::new();
    import(&world, DRAFTS, invoices([1]), &[]).exits(0);
    let age =
        "UPDATE steps SET data = NULL; DELETE FROM results; UPDATE writes SET at = at - 3456000000";
    world.sql(age);

    assert_eq!(
        statuses(&import(&world, POSTED, invoices([1]), &[]).exits(0)),
        ["imported"]
    );
    assert_eq!(
        statuses(&import(&world, DRAFTS, invoices([1]), &[]).exits(0)),
        ["already_imported"]
    );
    assert_eq!(world.writes_seen(), 3);
}

#[test]
fn a_changed_row_is_reported_and_the_others_go_on() {
    let world = World::new();
    let first = format!("{HEADER}V100,007,2026-12-01,6100,1,a\nV100,007,,6100,2,b\n");
    import(&world, POSTED, &first, &[]).exits(0);

    let changes = [
        first.replace(",2,b", ",3,b"),
        first.replace("V100,007,,6100,2,b\n", ""),
        first.replace("007", "7"),
        first.clone() + "V100,007,,6100,2,b\n",
    ];
    for (number, changed) in (1..).zip(changes) {
        let run = import(
            &world,
            POSTED,
            changed + &invoices([number])[HEADER.len()..],
            &[],
        )
        .exits(5);
        let statuses = statuses(&run);
        assert_eq!(
            [&statuses[0], statuses.last().unwrap()],
            ["changed", "imported"]
        );
        assert_has(run.stderr, "IDEMPOTENCY_CONFLICT");
    }
    assert_eq!(world.writes_seen(), 4 + 4 * 3);
}

#[test]
fn a_line_that_was_not_sent_can_be_corrected_under_the_same_key() {
    let world = World::new().policy("limits = {approve_above = 50, per_call = 1000}");
    let file = format!("{HEADER}V100,A,2026-12-01,6100,1,a\nV100,A,,6100,900,b\n");
    import(&world, POSTED, file.replace("900", "1001"), &[]).exits(8);
    assert_eq!(
        world.writes_seen(),
        0,
        "what is sure to be refused is not begun"
    );

    let run = import(&world, POSTED, &file, &[]).exits(11);
    assert_has(
        &run.json()["rows"][0]["summary"],
        "Created purchase invoice",
    );

    import(&world, POSTED, file.replace("900", "9"), &[]).exits(0);
    assert_eq!(books(&world), ["A 2026-12-01 [6100 1 a] [6100 9 b]"]);
}

#[test]
fn an_import_that_is_killed_again_and_again_makes_each_invoice_once() {
    let world = World::new().with("BC_SETTLE_SECONDS", "0.1");
    let file = invoices(1..=12);
    let path = world.write("rows.csv", &file);

    for writes in [1, 5, 9, 14, 22] {
        let mut command = world.command(&["batch", "run", POSTED, "--rows", &path]);
        let mut child = command
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        eventually("it writes or ends", || {
            world.writes_seen() >= writes || child.try_wait().unwrap().is_some()
        });
        child.kill().unwrap();
        child.wait().unwrap();
    }

    eventually("the import completes", || {
        import(&world, POSTED, &file, &[]).code == 0
    });
    let mut expected: Vec<String> = (1..=12)
        .map(|n| format!("X-{n} 2026-12-01 [6100 {n} Row {n}]"))
        .collect();
    expected.sort();
    assert_eq!(books(&world), expected);
}

#[test]
fn a_lost_answer_does_not_make_a_second_invoice() {
    let world = World::new();
    lose(&world, "reset_after");
    eventually("the import completes", || {
        import(&world, POSTED, invoices([1, 2]), &[]).code == 0
    });
    assert_eq!(world.writes_seen(), 6);
}

#[test]
fn a_rate_limit_is_waited_out() {
    let world = World::new().policy("limits.cooldown = '1s'");
    world.fault(json!({"kind": "status", "status": 429, "on": "write", "retry_after": 1}));
    let run = import(&world, POSTED, invoices([1, 2, 3]), &[]).exits(0);
    assert_eq!(statuses(&run), ["imported"; 3]);
    assert_eq!(books(&world).len(), 3);
}

#[test]
fn more_rows_than_an_agent_may_hold_up_wait_together_and_are_asked_about_once() {
    let world = World::new().policy("access.approve = ['create']");
    let row = |number| format!("DEFAULT,G{},2026-12-01,6100,{number}\n", number / 2);
    let file = "journal,document,date,account,amount\n".to_owned()
        + &(2..204).map(row).collect::<String>();
    import(&world, "journal-lines", &file, &[]).exits(11);

    assert_eq!(list(&world.run(&["approvals", "list"]).json()).len(), 202);
    world
        .host()
        .call(VENDOR, json!({"displayName": "New"}))
        .is("APPROVAL_REQUIRED");
}

#[test]
fn an_approval_holds_when_a_finding_has_gone() {
    let world = World::new().policy("access.approve = ['action']\npayables.new_vendor = 'approve'");
    let vendor = world.behind_the_back(VENDOR, json!({"displayName": "Brand New Supplies"}));
    let file = invoices([1, 2]).replace("V100", text(&vendor["number"]));
    assert_eq!(
        statuses(&import(&world, POSTED, &file, &[]).exits(11)),
        ["waiting"; 2]
    );

    for approval in list(&world.run(&["approvals", "list"]).json()) {
        assert_has(&approval["rules"], "NEW_VENDOR");
        world
            .run(&["approvals", "approve", text(&approval["id"])])
            .exits(0);
    }
    import(&world, POSTED, &file, &[]).exits(0);
}

/// These are stored, so a change to any of them would import old rows again or call them changed.
#[test]
fn a_rows_id_and_digests_never_change() {
    let world = World::with_journal_file();
    let run = import(&world, POSTED, invoices([1]), &[]).exits(0);
    let plan: String = world
        .database()
        .query_row("SELECT plan FROM runs", [], |row| row.get(0))
        .unwrap();
    let stored = json!({"id": run.json()["rows"][0]["runId"], "digests": plan.parse::<Value>().unwrap()["digests"]});
    let sample: Value = include_str!("../../formats/imported-row.json")
        .parse()
        .unwrap();
    assert_eq!(stored, sample);
}

#[test]
fn an_invoice_is_not_imported_again_under_other_key_columns() {
    let world = World::new();
    import(&world, DRAFTS, invoices([1]), &[]).exits(0);

    let reversed = ["--key-column", "invoice", "--key-column", "vendor"];
    assert_eq!(
        statuses(&import(&world, DRAFTS, invoices([1]), &reversed).exits(0)),
        ["already_imported"]
    );
    assert_has(
        import(&world, DRAFTS, invoices([1]), &reversed[..2])
            .exits(5)
            .stderr,
        "under another key",
    );
    assert_eq!(world.writes_seen(), 2);
}

#[test]
fn a_failure_names_the_row_whose_line_was_rejected() {
    let world = World::new();
    world.fault(json!({"kind": "row_lock", "on": "write", "skip": 2, "times": 99}));
    let file = format!(
        "Above,the,header,it,stands,here\n{HEADER}V100,A,2026-12-01,6100,1,a\nV100,A,,6100,2,b\n"
    );
    let run = import(
        &world.with("BC_CALL_DEADLINE_SECONDS", "1"),
        DRAFTS,
        file,
        &[],
    );
    assert_has(&run.stderr, "Error: Row 4: ");
    assert_has(&run.stderr, "Row 1 stands above the header");
}
