//! Rules without a file, and rules that do nothing.

use crate::support::*;

fn with_reason(arguments: Value) -> Value {
    plus(arguments, json!({"_reason": "test"}))
}

fn line(invoice: &Value, cost: u32) -> Value {
    with_reason(json!({
        "documentId": invoice["id"], "lineType": "Account", "lineObjectNumber": "6100", "quantity": 1, "unitCost": cost,
    }))
}

#[test]
fn careful_lets_the_agent_draft_and_asks_before_it_posts() {
    for world in World::both() {
        let world = world.with("BC_PRESET", "Careful");
        let host = world.host();
        let header = json!({"vendorNumber": "V100", "vendorInvoiceNumber": "N-1"});
        let invoice = host.call(INVOICE, with_reason(header)).ok().data();

        host.call(LINE, line(&invoice, 900)).ok();
        host.call(LINE, line(&invoice, 10_001))
            .is("EXCEEDS_SINGLE_LIMIT")
            .says(&["10,000.00 USD"]);
        host.call(POST, with_reason(json!({"id": invoice["id"]})))
            .is("APPROVAL_REQUIRED");
        host.call(PAY, with_reason(payment("V100", 1)))
            .is("APPROVAL_REQUIRED");
    }
}

#[test]
fn a_file_that_does_not_mention_drafts_still_asks_about_their_lines() {
    let world = World::new()
        .policy("limits.approve_above = 0")
        .with("BC_PRESET", "careful");
    let invoice = world.record(30042, "PI-1001");
    world
        .host()
        .call(LINE, line(&invoice, 5))
        .is("APPROVAL_REQUIRED");
}

#[test]
fn a_preset_is_in_the_companys_own_currency() {
    let world = World::new().with("BC_PRESET", "accounts-payable");
    let world = world.with("BC_COMPANY", bc_mcp_proxy::COMPANIES[1]);
    let local =
        world.sandbox.records(bc_mcp_proxy::COMPANIES[1], 30087)[0]["localCurrencyCode"].take();

    let host = world.host();
    let limit = format!("5,000.00 {}", text(&local));
    host.call(PAY, with_reason(payment("V100", 5001)))
        .is("EXCEEDS_SINGLE_LIMIT")
        .says(&[&limit]);
    assert_has(
        &host.status()["policy"]["rules"],
        &format!("Nothing above {limit} in one write."),
    );
}

#[test]
fn auto_is_careful_only_for_a_new_installation_that_writes() {
    let preset =
        |world: World| world.with("BC_PRESET", "auto").host().status()["policy"]["preset"].take();
    assert_eq!(preset(World::with_journal_file()), "careful");
    assert_eq!(
        preset(World::with_journal_file().with("BC_READ_ONLY", "true")),
        Value::Null
    );
    assert_eq!(preset(World::with_journal_file().policy("")), Value::Null);

    let new = World::with_journal_file();
    new.host().call(PAY, payment("V100", 1)).ok();
    assert_eq!(preset(new), "careful");

    let released = World::with_journal_file();
    released.write("state/journal.sqlite", "");
    released
        .database()
        .execute_batch(include_str!("../formats/1/journal.sql"))
        .unwrap();
    assert_eq!(preset(released), Value::Null);
}

#[test]
fn the_status_gives_the_rules_without_a_redacted_list_or_a_webhook() {
    let world = World::new().policy(
        "limits.per_day = 1200\nparties.block = ['V666']\ndomains.block = ['hidden.example']\n\
         fields.redact = ['email']\npayables.new_vendor = 'block'\n\
         events.webhooks = [{url = 'http://127.0.0.1:9/key', secret_env = 'S'}]",
    );
    let rules = world.host().status()["policy"]["rules"].to_string();

    assert_has(&rules, "At most 1,200.00 USD goes out in 24 hours.");
    assert_has(&rules, "Blocked vendors and customers: V666.");
    assert_has(&rules, "nearly another's name is refused.");
    assert!(
        !rules.contains("hidden.example") && !rules.contains("127.0.0.1"),
        "{rules}"
    );
}

/// What `policy check`, `doctor` and the console each say.
fn verdicts(world: World) -> [String; 3] {
    let world = world.noting_browser();
    let check = world.run(&["policy", "check"]).exits(0).json();
    assert_eq!(check["companyChecked"], true);
    let doctor = world.run(&["doctor"]).exits(0).json();
    let checks = list(&doctor["checks"]);
    let rules = checks.iter().find(|step| step["name"] == "rules").unwrap();
    assert_eq!(
        rules["status"] == "ok",
        check["warnings"] == json!([]),
        "{doctor}"
    );

    let host = world.host();
    let overview = console::Tab::open(&world, &host).first_page;
    [
        check["warnings"].to_string(),
        rules["detail"].to_string(),
        overview,
    ]
}

#[test]
fn a_rule_that_does_nothing_is_noticed_everywhere() {
    for dynamic in [false, true] {
        let world = || {
            if dynamic {
                World::new().dynamic()
            } else {
                World::new()
            }
        };
        let norwegian = world();
        let path = norwegian.write(
            "nok.toml",
            "version = 1\ncurrency = 'NOK'\nlimits.per_call = 5",
        );
        let without_vendors = world().with("BC_PRESET", "accounts-payable");
        without_vendors.control(json!({"switches": {"without": ["List_Vendors"]}}));

        for (world, expected) in [
            (norwegian.with("BC_POLICY", &path), "the company keeps USD"),
            (
                world().policy("access.approve = ['Post_PurchaseInvoice_PAG30042']"),
                "Did you mean Post_PurchaseInvoices_PAG30042?",
            ),
            (
                world().policy("fields.protect = ['Bank Account No.']"),
                "is not the name of a field",
            ),
            (without_vendors, "the page of vendors (30010)"),
        ] {
            for said in verdicts(world) {
                assert_has(said, expected);
            }
        }
    }
}

#[test]
fn a_misspelt_field_is_noticed_and_the_presets_are_clean() {
    assert_has(
        &verdicts(World::new().policy("fields.redact = ['ibann']"))[0],
        "Did you mean iban?",
    );

    for preset in ["read-only", "careful", "accounts-payable"] {
        for world in World::both() {
            let [check, _, overview] = verdicts(world.with("BC_PRESET", preset));
            assert_eq!(check, "[]");
            assert!(!overview.contains("does not work"));
        }
    }
}

#[test]
fn without_a_company_the_check_says_what_it_left_out() {
    let world = World::new().policy("").with("BC_CUSTOM_AUTH_HEADER", "");
    let run = world.run(&["policy", "check"]).exits(0);
    assert_eq!(run.json()["companyChecked"], false);
    assert_has(run.stderr, "not compared with a company");
    assert_eq!(world.sandbox.log().len(), 0);
}

#[test]
fn an_entry_that_matches_no_party_is_noticed() {
    let world = World::new()
        .policy("parties.block = ['v100', 'placeholder paper', 'V100, V200', 'Notional Timbr']");
    let [check, doctor, overview] = verdicts(world);
    assert_eq!(
        check.matches("is not the number or the name").count(),
        2,
        "{check}"
    );
    assert_has(overview, "Did you mean Notional Timber?");
    assert!(!doctor.contains("Notional"), "{doctor}");
}
