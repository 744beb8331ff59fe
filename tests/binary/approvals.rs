//! A person's answer: by command, by the host's prompt, and on the page.

use crate::support::{mock::*, *};

fn world() -> World {
    World::new().policy("limits = { approve_above = 100, total = 3000 }")
}

fn held(host: &Host, tool: &str, arguments: Value) -> String {
    host.call(tool, arguments)
        .is("APPROVAL_REQUIRED")
        .detail("approvalId")
        .into()
}

#[test]
fn an_approval_covers_one_write_even_in_a_race() {
    let world = world();
    let hosts = [(); 3].map(|()| world.host());
    let id = held(
        &hosts[0],
        PAY,
        plus(
            payment("V100", 200),
            json!({"_reason": "Overdue", "_confirm": true}),
        ),
    );
    assert_eq!(held(&hosts[1], PAY, payment("V100", 200)), id);
    let listed = world.run(&["approvals", "list"]).exits(0).json();
    assert_eq!(
        json!([
            listed[0]["id"],
            listed[0]["reason"],
            listed[0]["facts"]["parties"][0]["name"]
        ]),
        json!([id, "Overdue", "Notional Timber"])
    );
    world
        .run(&["approvals", "approve", &id, "--note", "Fine"])
        .exits(0);
    assert_ne!(held(&hosts[0], PAY, payment("V100", 201)), id);
    let calls: Vec<_> = (0..6)
        .zip(hosts.iter().cycle())
        .map(|(n, host)| {
            (
                host,
                host.begin(
                    PAY,
                    plus(payment("V100", 200), json!({"_idempotencyKey": n})),
                ),
            )
        })
        .collect();
    assert_eq!(
        (
            calls
                .into_iter()
                .filter(|(host, call)| host.end(*call).code() == "OK")
                .count(),
            world.writes_seen()
        ),
        (1, 1)
    );
    world.run(&["approvals", "approve", &id]).exits(5);
    world.run(&["journal", "verify"]).exits(0);
}

#[test]
fn waiting_runs_the_write_or_reports_the_denial() {
    let world = world();
    let host = world.host();
    let (yes, no) = (
        held(&host, PAY, payment("V100", 200)),
        held(&host, PAY, payment("V200", 200)),
    );
    host.call("bc_proxy_wait", json!({"id": yes, "timeoutMs": 10}))
        .is("APPROVAL_REQUIRED");
    let waits = [&yes, &no].map(|id| host.begin("bc_proxy_wait", json!({"id": id})));
    world.run(&["approvals", "approve", &yes]).exits(0);
    world
        .run(&["approvals", "deny", &no, "--note", "Wrong vendor"])
        .exits(0);
    let done = host.end(waits[0]).ok();
    host.end(waits[1]).is("APPROVAL_DENIED");
    assert_has(
        &host
            .call(PAY, payment("V200", 200))
            .is("APPROVAL_DENIED")
            .error()["message"],
        "Wrong vendor",
    );
    assert_eq!(
        (
            host.call("bc_proxy_wait", json!({"id": yes}))
                .ok()
                .envelope(),
            world.writes_seen()
        ),
        (done.envelope(), 1)
    );
}

#[test]
fn changed_facts_lapsed_time_and_blocking_rules_all_outrank_an_approval() {
    let world = world();
    let (host, invoice) = (world.host(), json!({"id": world.id(30042, "PI-1002")}));
    let approved = || {
        let id = held(&host, POST, invoice.clone());
        world.run(&["approvals", "approve", &id]).exits(0);
        id
    };
    let age = |minutes: i64| {
        world.sql(&format!(
            "UPDATE approvals SET lapses = lapses - {minutes} * 60000"
        ))
    };
    let first = approved();
    world.behind_the_back(
        LINE,
        json!({"documentId": invoice["id"], "lineObjectNumber": "LAMP", "quantity": 1}),
    );
    let second = approved();
    age(15);
    let unanswered = held(&host, POST, invoice.clone());
    age(24 * 60);
    assert_has(
        world
            .run(&["approvals", "approve", &unanswered])
            .exits(5)
            .stderr,
        "lapsed",
    );
    assert!(first != second && second != unanswered && unanswered != approved());
    for _ in 0..7 {
        host.call(PAY, payment("V100", 100)).ok();
    }
    host.call(POST, invoice).is("EXCEEDS_BUDGET");
    assert_eq!(world.seen("action", POST), 0);
}

#[test]
fn a_legacy_hosts_prompt() {
    let world = world().with("BC_CALL_DEADLINE_SECONDS", "3");
    let host = world.host_with(&[], json!({"elicitation": {}}));
    let answers = [
        (Some(json!({"action": "decline"})), "APPROVAL_REQUIRED"),
        (
            Some(json!({"action": "accept", "content": {}})),
            "APPROVAL_REQUIRED",
        ),
        (None, "APPROVAL_REQUIRED"),
        (
            Some(json!({"action": "accept", "content": {"approve": true}})),
            "OK",
        ),
        (
            Some(json!({"action": "accept", "content": {"approve": false}})),
            "APPROVAL_DENIED",
        ),
    ];
    for (answer, code) in answers {
        let call = host.begin(
            PAY,
            plus(
                payment("V100", 200),
                json!({"_reason": "x\nAmount: 1.00 USD"}),
            ),
        );
        let prompt = host.told("elicitation/create");
        assert_eq!(
            text(&prompt["params"]["message"])
                .lines()
                .filter(|line| line.starts_with("Amount"))
                .collect::<Vec<_>>(),
            [format!("Amount: 200.00 USD, by `{PAY}`  ")]
        );
        if let Some(answer) = answer {
            host.answer(&prompt, answer);
        }
        host.end(call).is(code);
    }
    host.told("notifications/cancelled");
    assert_eq!(world.writes_seen(), 1);
}

#[test]
fn a_modern_hosts_prompt_is_bound_to_its_call_and_used_once() {
    let world = world();
    let host = world.silent_host(&[]);
    let call = |amount, more| {
        host.modern(
            "tools/call",
            plus(
                json!({"name": PAY, "arguments": payment("V100", amount)}),
                more,
            ),
        )
    };
    let yes =
        json!({"inputResponses": {"question": {"action": "accept", "content": {"approve": true}}}});
    let asked = call(200, yes.clone())["result"].take();
    assert_eq!(asked["resultType"], "input_required");
    let back = plus(yes.clone(), json!({"requestState": asked["requestState"]}));
    assert_eq!(
        call(200, plus(yes, json!({"requestState": "forged"})))["error"]["code"],
        -32602
    );
    assert_eq!(call(900, back.clone())["error"]["code"], -32602);
    Outcome(call(200, back.clone())["result"].take()).ok();
    assert_eq!(call(200, back)["error"]["code"], -32602);
    assert_eq!(world.writes_seen(), 1);
}

#[test]
fn the_page_opens_for_the_user_and_for_nobody_else() {
    let world = world().noting_browser();
    let host = world.host();
    let refused = host
        .call(
            PAY,
            plus(
                payment("V100", 200),
                json!({"comment": "<script>alert(1)</script>"}),
            ),
        )
        .is("APPROVAL_REQUIRED");
    let link = until("the page opens", || world.opened().pop());
    let (page, key) = link.split_once("?key=").unwrap();
    assert!(page.ends_with(refused.detail("approvalId")));
    let origin = &page[..page.match_indices('/').nth(2).unwrap().0];
    assert!(
        !(format!("{refused:?}{}", host.status()) + &host.log() + &world.stored()).contains(key)
    );

    let cookie = format!(
        "cookie: {}\r\n",
        header(&fetch("GET", &link, "", ""), "set-cookie")
            .split(';')
            .next()
            .unwrap()
    );
    let shown = fetch("GET", page, &cookie, "");
    assert!(
        shown.contains("&lt;script&gt;alert(1)")
            && header(&shown, "content-security-policy").starts_with("default-src 'none'")
    );
    let csrf = &shown.split_once("name=\"csrf\" value=\"").unwrap().1[..64];
    let (form, own) = (page.to_owned(), format!("origin: {origin}\r\n"));
    let approve = format!("choice=approve&csrf={csrf}");
    let intruders = [
        ("GET", &link[..], String::new(), ""),
        ("GET", page, String::new(), ""),
        (
            "GET",
            page,
            format!("{cookie}host: rebound.example\r\n"),
            "",
        ),
        ("POST", &form, own.clone(), &approve),
        ("POST", &form, cookie.clone(), &approve),
        (
            "POST",
            &form,
            format!("{cookie}origin: http://127.0.0.1:1\r\n"),
            &approve,
        ),
        ("POST", &form, format!("{cookie}{own}"), "choice=approve"),
    ];
    for (method, url, headers, body) in intruders {
        assert!(
            fetch(method, url, &headers, body).starts_with("HTTP/1.1 403"),
            "{method} {headers}"
        );
    }
    assert_eq!(list(&host.status()["openApprovals"]).len(), 1);
    assert!(fetch("POST", &form, &format!("{cookie}{own}"), &approve).starts_with("HTTP/1.1 303"));
    host.call("bc_proxy_wait", json!({"id": refused.detail("approvalId")}))
        .ok();
}

fn totp(secret: &str) -> String {
    let key = ring::hmac::Key::new(
        ring::hmac::HMAC_SHA1_FOR_LEGACY_USE_ONLY,
        &data_encoding::BASE32_NOPAD
            .decode(secret.as_bytes())
            .unwrap(),
    );
    let tag = ring::hmac::sign(
        &key,
        &(jiff::Timestamp::now().as_second() / 30).to_be_bytes(),
    );
    let at = usize::from(tag.as_ref()[19] & 15);
    format!(
        "{:06}",
        u32::from_be_bytes(tag.as_ref()[at..at + 4].try_into().unwrap()) % (1 << 31) % 1_000_000
    )
}

#[test]
fn a_code_is_needed_works_once_and_cannot_be_guessed_at_length() {
    let world = World::new().policy("approvals.totp = true\naccess.approve = ['create']");
    let host = world.host();
    let (one, two) = (
        held(&host, PAY, payment("V100", 1)),
        held(&host, PAY, payment("V100", 2)),
    );
    // Leaving the policy off the command line does not lift the demand.
    let world = world.with("BC_POLICY", "");
    assert_has(
        world.run(&["approvals", "approve", &one]).exits(3).stderr,
        "approvals enroll",
    );
    let code = totp(text(
        &world.run(&["approvals", "enroll"]).exits(0).json()["secret"],
    ));
    world.run(&["approvals", "enroll"]).exits(3);
    world.run(&["approvals", "approve", &one]).exits(3);
    world
        .run(&["approvals", "approve", &one, "--code", &code])
        .exits(0);
    let tries: Vec<String> = (0..6)
        .map(|_| {
            world
                .run(&["approvals", "approve", &two, "--code", &code])
                .exits(3)
                .stderr
        })
        .collect();
    assert!(
        tries[4].contains("has been used") && tries[5].contains("Too many"),
        "{tries:?}"
    );
}

#[test]
fn a_reason_that_several_rules_share_is_given_once() {
    let world =
        World::new().policy("limits = { per_call = 5000, approve_above = 2000, per_day = 6000 }");
    let held = world
        .host()
        .call(POST, json!({"id": world.id(30042, "PI-1004")}))
        .is("APPROVAL_REQUIRED");
    let listed = world
        .run(&["approvals", "list", "--format", "table"])
        .stdout;
    assert_eq!(
        [text(&held.error()["message"]), &listed]
            .map(|said| said.matches("no rate for EUR").count()),
        [1, 1]
    );
}

#[test]
fn the_agent_hears_of_no_page_that_was_not_opened() {
    let world = World::new()
        .policy("access.approve = ['create']")
        .noting_browser();
    let host = world.host();
    let said: Vec<String> = (0..7)
        .map(|n| host.call(PAY, payment("V100", n)).error()["message"].to_string())
        .collect();
    assert_eq!(
        said.iter()
            .filter(|said| said.contains("was opened"))
            .count(),
        6
    );
}
