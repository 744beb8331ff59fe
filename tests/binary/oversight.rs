//! The tools of the person in charge: replay, backup, restore, undo, a freeze for one, and `valid_for`.

use crate::support::*;

const MODIFY: &str = "Modify_Vendor_PAG30010";

fn id_of(outcome: &Outcome) -> &str {
    text(&outcome.envelope()["invocation_id"])
}

fn undo(world: &World, write: &Outcome) -> Run {
    world.run(&["journal", "undo", id_of(write)])
}

fn replay(world: &World, rules: &str) -> Value {
    let draft = world.write(
        "draft.toml",
        format!("version = 1\ncurrency = 'USD'\n{rules}"),
    );
    world.run(&["policy", "replay", &draft]).exits(0).json()
}

fn verdicts(rows: &Value) -> Vec<String> {
    let verdict = |row: &Value| {
        format!(
            "{} {} {}",
            text(&row["was"]),
            text(&row["would_be"]),
            row["code"]
        )
    };
    list(rows).iter().map(verdict).collect()
}

#[test]
fn a_replay_lists_the_verdicts_that_would_differ_and_changes_nothing() {
    let rules = "limits = {per_call = 1000, approve_above = 800}";
    let world = World::with_journal_file().policy(rules);
    let host = world.host();
    for amount in [300, 400, 500] {
        host.call(PAY, payment("V200", amount)).ok();
    }
    host.call(PAY, payment("V200", 2000))
        .is("EXCEEDS_SINGLE_LIMIT");
    let held = host.call(PAY, payment("V200", 900)).is("APPROVAL_REQUIRED");
    world
        .run(&["approvals", "approve", held.detail("approvalId")])
        .exits(0);
    host.call(PAY, payment("V200", 900)).ok();
    let before = (
        world.run(&["journal", "verify"]).json(),
        world.sandbox.log().len(),
    );

    assert_eq!(
        replay(&world, rules),
        json!({"judged": 5, "differences": [], "unknown": []})
    );
    assert_eq!(
        verdicts(&replay(&world, "limits.per_call = 5000")["differences"]),
        ["block allow null", "approve allow null"]
    );
    // The budget fills up as it would have: the refused 500 leaves no room for 900 either.
    assert_eq!(
        verdicts(&replay(&world, "limits.per_day = 1000")["differences"]),
        [
            r#"allow block "EXCEEDS_BUDGET""#,
            r#"approve block "EXCEEDS_BUDGET""#
        ]
    );
    let split = replay(&world, &format!("{rules}\npayables.split = 'block'"));
    assert_has(&split["differences"][0]["summary"], "500.00 USD");
    assert_eq!(
        replay(&world, "agents.other.limits.per_call = 1")["differences"][0]["would_be"],
        "allow"
    );

    let unread = replay(&world, &format!("{rules}\ncountries.block = ['ZZ']"));
    assert_eq!(
        (list(&unread["unknown"]).len(), &unread["differences"]),
        (4, &json!([]))
    );
    let later = world.run(&["policy", "replay", "draft.toml", "--since", "2999-01-01"]);
    assert_eq!(later.json()["judged"], 0);
    assert_eq!(
        (
            world.run(&["journal", "verify"]).json(),
            world.sandbox.log().len()
        ),
        before
    );
}

#[test]
fn a_replay_of_writes_without_a_policy_goes_by_their_arguments() {
    let world = World::new();
    let host = world.host();
    host.call(PAY, payment("V200", 900)).ok();
    host.call(PAY, payment("V200", 9)).ok();
    host.call(VENDOR, json!({})).ok();

    let replayed = replay(&world, "limits.per_call = 500");
    assert_eq!(
        verdicts(&replayed["differences"]),
        [r#"allow block "EXCEEDS_SINGLE_LIMIT""#]
    );
    assert_eq!(verdicts(&replayed["unknown"]), ["allow unknown null"]);
    world.write("draft.toml", "version = 1\nlimit = 3");
    assert_has(
        world
            .run(&["policy", "replay", "draft.toml"])
            .exits(2)
            .stderr,
        "line 2",
    );
}

#[test]
fn a_backup_is_sound_while_a_proxy_writes() {
    let world = World::with_journal_file().policy("limits.per_day = 100000");
    let host = world.host();
    host.call(PAY, payment("V200", 1)).ok();

    let calls: Vec<u64> = (2..40)
        .map(|amount| host.begin(PAY, payment("V200", amount)))
        .collect();
    for copy in 0..3 {
        let file = format!("copy{copy}/journal.sqlite");
        let made = world.run(&["journal", "backup", &file]).exits(0).json();
        let verify = ["journal", "verify", "--state-dir", &format!("copy{copy}")];
        assert_eq!(world.run(&verify).exits(0).json()["head"], made["head"]);
    }
    for call in calls {
        host.end(call).ok();
    }

    assert_has(
        world
            .run(&["journal", "backup", "copy0/journal.sqlite"])
            .exits(1)
            .stderr,
        "exists",
    );
    world
        .run(&["journal", "backup", "state/journal.sqlite", "--force"])
        .exits(5);
    let in_use = world.run(&["journal", "restore", "copy0/journal.sqlite", "--force"]);
    assert_has(in_use.exits(1).stderr, "is running");
}

#[test]
fn a_restore_brings_back_keys_and_budgets_and_loses_nothing_unasked() {
    let world = World::with_journal_file().policy("limits = {per_day = 1000, approve_above = 500}");
    let pay = |amount: u32| {
        let arguments = payment("V200", amount).to_string();
        world.run(&[
            "call",
            PAY,
            "--args",
            &arguments,
            "--idempotency-key",
            &amount.to_string(),
        ])
    };
    pay(100).exits(0);
    pay(600).exits(11);
    let approval = world.run(&["approvals", "list"]).json()[0]["id"].take();
    world
        .run(&["approvals", "approve", text(&approval)])
        .exits(0);
    world.run(&["journal", "backup", "backup.sqlite"]).exits(0);
    pay(600).exits(0);

    let head = world.run(&["journal", "verify"]).json()["head"].take();
    let mut edited = std::fs::read(world.path("backup.sqlite")).unwrap();
    for at in memchr::memmem::find_iter(&edited.clone(), "Placeholder Paper") {
        edited[at] = b'X';
    }
    for (name, content) in [
        ("edited", &edited[..]),
        ("empty", b""),
        ("text", b"entry,time\n1,2"),
    ] {
        world.write(name, content);
        assert_has(
            world
                .run(&["journal", "restore", name, "--force"])
                .exits(5)
                .stderr,
            "not an intact",
        );
    }
    assert_has(
        world
            .run(&["journal", "restore", "backup.sqlite"])
            .exits(1)
            .stderr,
        "--force",
    );
    assert_eq!(world.run(&["journal", "verify"]).json()["head"], head);

    let restored = world
        .run(&["journal", "restore", "backup.sqlite", "--force"])
        .exits(0)
        .json();
    assert!(std::fs::exists(text(&restored["set_aside"])).unwrap());
    world.run(&["journal", "verify"]).exits(0);
    assert_has(
        &world.run(&["journal", "report"]).json()["events"][0]["message"],
        "not in this journal",
    );

    // The approval was used after the backup, and does not serve again.
    pay(600).exits(11);
    pay(100).exits(0);
    assert_eq!(world.writes_seen(), 2);

    world.write("state/journal.sqlite", "damaged");
    world.run(&["journal", "restore", "backup.sqlite"]).exits(0);
    assert_eq!(world.run(&["status"]).json()["budgets"][0]["spent"], "100");
}

#[test]
fn an_undo_removes_a_draft_once_and_line_by_line() {
    for world in World::both() {
        let host = world.host();
        let invoice = host.call(INVOICE, json!({"vendorNumber": "V200"})).ok();
        let line =
            json!({"documentId": invoice.data()["id"], "lineObjectNumber": "LAMP", "quantity": 1});
        let line = host.call(LINE, line).ok();

        undo(&world, &invoice).exits(6);
        undo(&world, &line).exits(0);
        let undone = undo(&world, &invoice).exits(0).json();
        assert_has(&undone["summary"], "Deleted purchase invoice PI-1005");
        assert_eq!(world.records(30042).len(), 4);
        assert_has(undo(&world, &invoice).exits(5).stderr, "undone it already");
    }
}

#[test]
fn an_undo_puts_old_values_back_under_the_policy() {
    let world = World::new().policy("access.require_reason = true");
    let host = world.host();
    let modify = |fields: Value| {
        let call = change(
            &world.record(30010, "V100"),
            plus(fields, json!({"_reason": "Moved"})),
        );
        host.call(MODIFY, call).ok()
    };
    let first = modify(json!({"city": "One", "phoneNumber": "1"}));
    let second = modify(json!({"city": "Two"}));
    assert_has(undo(&world, &first).exits(6).stderr, "changed since (city)");

    world.write("policy.toml", "version = 1\nfields.protect = ['city']");
    for write in [&second, &first] {
        undo(&world, write).exits(11);
        let approval = world.run(&["approvals", "list"]).json()[0].take();
        assert_has(&approval["reason"], id_of(write));
        world
            .run(&["approvals", "approve", text(&approval["id"])])
            .exits(0);
        undo(&world, write).exits(0);
    }
    let vendor = world.record(30010, "V100");
    assert_eq!(
        json!([vendor["city"], vendor["phoneNumber"]]),
        json!(["Sampleton", ""])
    );
}

#[test]
fn an_undo_never_pretends() {
    let world = World::new().policy("fields.redact = ['email']");
    let host = world.host();

    let invoice = host.call(INVOICE, json!({"vendorNumber": "V200"})).ok();
    let line =
        json!({"documentId": invoice.data()["id"], "lineObjectNumber": "LAMP", "quantity": 1});
    let line = host.call(LINE, line).ok();
    let more = change(&line.data(), json!({"quantity": 2}));
    let more = host.call("Modify_PurchaseInvoiceLine_PAG30047", more).ok();
    let posting = host.call(POST, json!({"id": invoice.data()["id"]})).ok();
    let stock = change(&world.record(30008, "LAMP"), json!({"inventory": 0}));
    let stock = host.call("Modify_Item_PAG30008", stock).ok();
    let paid = host.call(PAY, payment("V200", 5)).ok();
    world.behind_the_back(POST_JOURNAL, json!({"id": PAYMENTS}));
    let email = change(
        &world.record(30010, "V100"),
        json!({"email": "new@timber.example"}),
    );
    let email = host.call(MODIFY, email).ok();
    let refused = host
        .call(VENDOR, json!({"number": "V100"}))
        .is("BC_REJECTED");
    let writes = world.writes_seen();

    for (write, why) in [
        (&invoice, "posted"),
        (&line, "posted"),
        (&more, "posted"),
        (&posting, "posted"),
        (&stock, "posted"),
        (&paid, "gone"),
        (&email, "old value of email"),
        (&refused, "changed nothing"),
    ] {
        let run = undo(&world, write);
        assert_ne!(run.code, 0);
        assert_has(run.stderr, why);
    }

    let vendor = host.call(VENDOR, json!({})).ok();
    world
        .run(&["journal", "undo", id_of(&vendor), "--read-only"])
        .exits(8);
    let elsewhere = world.run(&["journal", "undo", id_of(&vendor), "--environment", "Other"]);
    assert_has(
        elsewhere.exits(5).stderr,
        "another tenant, environment or company",
    );
    assert_eq!(world.writes_seen(), writes + 1);
}

#[test]
fn a_freeze_can_single_out_an_agent_or_a_person() {
    let world = World::new().with("USER", "clerk");
    let intern = world.host_with(&["--agent", "Intern"], json!({}));
    let other = world.host();

    let unseen = world
        .run(&["freeze", "--only", "intern", "--reason", "Review"])
        .exits(0);
    assert_has(unseen.stderr, "no recent call");
    intern
        .call(PAY, payment("V200", 1))
        .is("FROZEN")
        .says(&["Intern", "Review"]);
    other.call(PAY, payment("V200", 2)).ok();
    assert_eq!(
        json!([intern.status()["frozen"], other.status()["frozen"]]),
        json!([true, false])
    );

    // Lifting one kind of freeze leaves the other.
    assert_eq!(
        world.run(&["unfreeze"]).json()["frozenOnly"],
        json!(["intern"])
    );
    world.run(&["freeze"]).exits(0);
    assert_has(
        world.run(&["unfreeze", "--only", "itern"]).exits(4).stderr,
        "Did you mean intern?",
    );
    assert_eq!(
        world.run(&["unfreeze", "--only", "INTERN"]).json(),
        json!({"frozen": true})
    );
    world.run(&["unfreeze"]).exits(0);
    intern.call(PAY, payment("V200", 1)).ok();

    assert_eq!(
        world.run(&["freeze", "--only", "clerk"]).exits(0).stderr,
        ""
    );
    other.call(PAY, payment("V200", 3)).is("FROZEN");
    world.run(&["freeze", "--only", " "]).exits(5);
}

#[test]
fn a_freeze_of_a_sign_in_holds_from_the_first_call() {
    let world = World::new()
        .with("BC_CUSTOM_AUTH_HEADER", "")
        .with("BC_AUTH_MODE", "client_credentials")
        .with("BC_CLIENT_SECRET", "sandbox");
    world
        .run(&["freeze", "--only", "application client"])
        .exits(0);
    assert_has(world.run(&["call", VENDOR]).exits(8).stderr, "FROZEN");
}

#[test]
fn an_approval_lasts_as_long_as_the_strictest_layer_says() {
    let hours_later = |rules: &str, hours: i64| {
        let world = World::new().policy(&format!("limits.approve_above = 1\n{rules}"));
        let host = world.host();
        let held = host.call(PAY, payment("V200", 5)).is("APPROVAL_REQUIRED");
        world
            .run(&["approvals", "approve", held.detail("approvalId")])
            .exits(0);

        world.sql(&format!(
            "UPDATE approvals SET lapses = lapses - {hours} * 3600000"
        ));
        host.call(PAY, payment("V200", 5)).code().to_owned()
    };

    assert_eq!(hours_later("approvals.valid_for = '8h'", 7), "OK");
    assert_eq!(
        hours_later("approvals.valid_for = '8h'", 8),
        "APPROVAL_REQUIRED"
    );
    assert_eq!(hours_later("", 1), "APPROVAL_REQUIRED");
    assert_eq!(
        hours_later("agents.default.approvals.valid_for = '8h'", 1),
        "APPROVAL_REQUIRED"
    );
}
