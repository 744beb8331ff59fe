//! A query gets round no rule for reads.

use super::list_server::{LIST, ListServer, things};
use crate::support::*;

#[test]
fn a_denied_page_and_a_write_are_refused() {
    for world in World::both().map(|world| world.policy("access.deny = ['*_PAG30009']")) {
        let host = world.host();
        // A mistyped field must not bring the denied page's fields out.
        host.call(QUERY, json!({"tool": CUSTOMERS, "groupBy": "cty"}))
            .is("ACCESS_DENIED");

        for tool in [
            VENDOR,
            POST,
            "bc_actions_invoke",
            "bc_data_query",
            "ListUpdateVendor_PAG30010",
        ] {
            host.call(
                QUERY,
                json!({"tool": tool, "arguments": {"displayName": "A"}}),
            )
            .is("INVALID_PARAMS");
        }
        host.call(QUERY, json!({"tool": SALES, "arguments": {"id": "x"}}))
            .is("INVALID_PARAMS");
        assert_eq!(
            (world.seen("action", CUSTOMERS), world.writes_seen()),
            (0, 0)
        );
    }
}

#[test]
fn a_policy_can_deny_the_query_tool_by_name() {
    let world = World::new().policy("access.deny = ['bc_proxy_query']");
    let host = world.host();
    assert!(host.tool(QUERY).is_none());
    host.call(QUERY, json!({"tool": SALES})).is("ACCESS_DENIED");
}

#[test]
fn a_redacted_field_cannot_be_used_in_any_way() {
    let banks = "List_BankAccounts_PAG30051";
    for world in World::both().map(|world| world.policy("fields.redact = ['iban']")) {
        let host = world.host();
        for arguments in [
            json!({"groupBy": ["IBAN"]}),
            json!({"groupBy": ["year( Iban )"]}),
            json!({"measures": ["max(iBan)"]}),
            json!({"columns": ["ｉｂａｎ"]}),
            json!({"columns": ["number"], "orderBy": ["IBAN desc"]}),
            json!({"orderBy": ["min(iban)"]}),
            json!({"filter": "startswith(iban, 'XX')"}),
        ] {
            host.call(QUERY, plus(json!({"tool": banks}), arguments))
                .is("ACCESS_DENIED");
        }
        assert_eq!(world.seen("action", banks), 0);
    }
}

#[test]
fn a_redacted_currency_is_not_added_across() {
    let world = World::new().policy("fields.redact = ['currencyCode']");
    let host = world.host();
    host.call(
        QUERY,
        json!({"tool": SALES, "measures": "sum(totalTaxAmount)"}),
    )
    .is("ACCESS_DENIED");
    assert_eq!(
        host.call(QUERY, json!({"tool": SALES})).complete().table(),
        [["count()"], ["6"]]
    );
}

#[test]
fn untrusted_text_stays_marked() {
    let world = World::new().policy("fields.untrusted = ['city']");
    let arguments = json!({"tool": CUSTOMERS, "filter": "number eq 'C100'", "groupBy": "CITY", "measures": "max(city)"});
    let marked = "<untrusted source=\"city\">Sampleton</untrusted>";
    assert_eq!(
        world.host().call(QUERY, arguments).complete().table()[1],
        [marked, "USD", marked]
    );
}

#[test]
fn it_works_read_only_and_under_every_preset() {
    for preset in ["read-only", "careful", "accounts-payable"] {
        let world = World::new().dynamic().with("BC_READ_ONLY", "1");
        world
            .run(&["policy", "init", "preset.toml", "--preset", preset])
            .exits(0);
        let world = world.with("BC_POLICY", "preset.toml");
        let host = world.host();
        assert!(host.tool(QUERY).is_some());
        assert_eq!(
            host.call(QUERY, json!({"tool": SALES})).complete().table()[1],
            ["USD", "6"]
        );
    }
}

#[test]
fn max_top_bounds_each_page_and_the_records_in_an_answer() {
    let server = ListServer::of(things(20));
    let world = server.world().policy("reads.max_top = 4");
    let host = world.host();
    let query = |arguments| host.call(QUERY, plus(json!({"tool": LIST}), arguments));

    assert_eq!(
        query(json!({"measures": "sum(amount)"})).complete().table()[1][1],
        "210"
    );
    assert_eq!(
        query(json!({"columns": "id", "limit": 4}))
            .complete()
            .table()
            .len(),
        5
    );
    for records in [json!({"columns": "id"}), json!({"groupBy": "id"})] {
        let cut = query(records).incomplete();
        assert_has(cut.texts()[0], "first 4 of 20");
        assert_eq!(cut.table().len(), 5);
    }
    assert!(server.asked().iter().all(|asked| asked["top"] == 4));
}

#[test]
fn each_page_counts_towards_the_read_rate() {
    let server = ListServer::of(things(200));
    let world = server.world().policy("limits.reads_per_minute = 2");
    let host = world.host();
    assert_has(
        &host
            .call(QUERY, json!({"tool": LIST}))
            .is("RATE_LIMITED")
            .error()["message"],
        "takes 23 reads",
    );
    host.call(LIST, json!({"top": 1, "skip": 0})).ok();
    host.call(QUERY, json!({"tool": LIST})).is("RATE_LIMITED");
    assert_eq!(server.asked().len(), 2);
}

#[test]
fn a_query_waits_for_the_read_rate() {
    let server = ListServer::of(things(25));
    let world = server.world().policy("limits.reads_per_minute = 3");
    let host = world.host();

    // An earlier read leaves the minute in a few seconds, and only then is there room for the third page.
    host.call(LIST, json!({"top": 1, "skip": 0})).ok();
    world.sql("UPDATE ledger SET at = at - 57000");
    assert_eq!(
        host.call(QUERY, json!({"tool": LIST})).complete().table()[1][1],
        "25"
    );
}
