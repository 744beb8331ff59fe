//! The server's console, without a browser. `scripts/check server_console` uses one.

use std::collections::HashMap;

use url::{Url, form_urlencoded};

use super::TIERS;
use crate::support::{http::Response, server::*, *};

fn cookie_of(response: &Response) -> String {
    format!(
        "cookie: {}\r\n",
        response.header("set-cookie").split(';').next().unwrap()
    )
}

/// Goes to a page, is sent to Entra, and comes back with these claims and, unless it is given, the right state.
fn sign_in(company: &Company, server: &Replica, claims: Value, state: Option<&str>) -> Response {
    let sent = server.send("GET /keys", "", "").is(303);
    let to_entra = Url::parse(sent.header("location")).unwrap();
    let asked: HashMap<_, _> = to_entra.query_pairs().collect();

    let name = text(&claims["name"]).to_owned();
    let token = company
        .tenant
        .token(&name, plus(json!({"nonce": asked["nonce"]}), claims));
    let line = format!(
        "GET /auth/callback?code={token}&state={}",
        state.unwrap_or(&asked["state"])
    );
    server.send(&line, &cookie_of(&sent), "")
}

struct Browser<'a> {
    server: &'a Replica,
    cookie: String,
    csrf: String,
}

impl<'a> Browser<'a> {
    fn new(company: &Company, server: &'a Replica, name: &str, roles: &[&str]) -> Self {
        let entered = sign_in(company, server, json!({"name": name, "roles": roles}), None).is(303);
        assert_eq!(entered.header("location"), "/keys");
        assert_has(entered.header("set-cookie"), "HttpOnly; SameSite=Lax");

        let cookie = cookie_of(&entered);
        let home = server.send("GET /", &cookie, "").is(200).body;
        let csrf = home.split_once("name=\"csrf\" value=\"").unwrap().1[..64].to_owned();
        Self {
            server,
            cookie,
            csrf,
        }
    }

    fn get(&self, path: &str) -> Response {
        self.server.send(&format!("GET {path}"), &self.cookie, "")
    }

    fn post(&self, path: &str, fields: &[(&str, &str)]) -> Response {
        let body = form_urlencoded::Serializer::new(String::new())
            .append_pair("csrf", &self.csrf)
            .extend_pairs(fields)
            .finish();
        self.server.send(
            &format!("POST {path}"),
            &format!("{}origin: {}\r\n", self.cookie, self.server.url),
            &body,
        )
    }
}

#[test]
fn a_sign_in_needs_its_own_state_and_nonce() {
    let company = Company::new("");
    let server = company.replica();
    sign_in(&company, &server, json!({"name": "ed"}), Some("another")).is(401);
    sign_in(
        &company,
        &server,
        json!({"name": "ed", "nonce": "another"}),
        None,
    )
    .is(401);
    sign_in(
        &company,
        &server,
        json!({"name": "ed", "aud": "another"}),
        None,
    )
    .is(401);

    let form = format!(
        "origin: {}\r\ncontent-type: application/x-www-form-urlencoded\r\n",
        server.url
    );
    server
        .send("POST /auth/sample", &form, "person=admin")
        .is(404);
    server
        .get(&company.tenant.manager("ed", &["Admin"]), "/keys")
        .is(303);
}

#[test]
fn a_form_needs_the_session_its_token_and_the_origin() {
    let company = Company::new("");
    let [server, other] = company.replicas();
    let admin = Browser::new(&company, &server, "ed", &["Admin"]);
    let stranger = Browser::new(&company, &server, "bo", &[]);
    let own = format!("origin: {}\r\n", server.url);

    for (headers, csrf) in [
        (own.clone(), &admin.csrf),
        (admin.cookie.clone(), &admin.csrf),
        (
            format!("{}origin: https://evil.example\r\n", admin.cookie),
            &admin.csrf,
        ),
        (
            format!("{}origin: http://127.0.0.1:9\r\n", admin.cookie),
            &admin.csrf,
        ),
        (format!("{}{own}", admin.cookie), &stranger.csrf),
    ] {
        let refused = server.send(
            "POST /freeze",
            &headers,
            &format!("choice=freeze&csrf={csrf}"),
        );
        assert!([401, 403].contains(&refused.status), "{headers}");
    }
    assert!(!admin.get("/").body.contains("Writes are frozen"));
    admin.post("/freeze", &[("choice", "freeze")]).is(303);
    assert_has(
        other.send("GET /", &admin.cookie, "").is(200).body,
        "Writes are frozen",
    );

    // A cookie is for the pages alone.
    server.send("GET /api/keys", &admin.cookie, "").is(401);
    admin.post("/auth/out", &[]).is(303);
    other.send("GET /", &admin.cookie, "").is(303);
}

#[test]
fn pages_follow_the_roles() {
    let company = Company::new(TIERS);
    let server = company.replica();
    let ada = company.tenant.user("ada");
    let payment = plus(payment("V100", 2000), json!({"_reason": "<b>Urgent</b>"}));
    let held = server
        .call(&ada, PAY, payment.clone())
        .is("APPROVAL_REQUIRED");
    let page = format!("/approvals/{}", held.detail("approvalId"));
    let approve = [("choice", "approve")];

    let requester = Browser::new(&company, &server, "ada", &["User", "Approver"]);
    assert!(
        !requester
            .get(&page)
            .is(200)
            .body
            .contains("value=\"approve\"")
    );
    requester.post(&page, &approve).is(403);
    Browser::new(&company, &server, "cy", &["User"])
        .get(&page)
        .is(403);

    let auditor = Browser::new(&company, &server, "di", &["Auditor"]);
    let approver = Browser::new(&company, &server, "bo", &["Approver"]);
    for path in ["/journal", "/journal/verify", "/policy", "/keys"] {
        auditor.get(path).is(200);
        approver.get(path).is(403);
    }
    auditor.post(&page, &approve).is(403);
    auditor
        .post("/policy", &[("choice", "publish"), ("text", "version = 1")])
        .is(403);
    auditor
        .post("/keys", &[("choice", "create"), ("name", "mine")])
        .is(403);

    let shown = approver.get(&page).is(200).body;
    assert_has(&shown, "&lt;b&gt;Urgent");
    assert_has(&shown, "ada@example.com");
    approver.post(&page, &approve).is(303);
    server.call(&ada, PAY, payment).ok();
}

#[test]
fn an_administrator_publishes_and_makes_a_key() {
    let company = Company::new("");
    let server = company.replica();
    let admin = Browser::new(&company, &server, "ed", &["Admin"]);
    let made = admin.post(
        "/keys",
        &[
            ("choice", "create"),
            ("name", "nightly"),
            ("read", "on"),
            ("create", "on"),
        ],
    );
    let key = &made.body[made.body.find("bcp_").unwrap()..][..68];
    server.call(key, PAY, payment("V100", 50)).ok();

    let draft = "version = 1\r\ncurrency = 'USD'\r\nlimits.per_call = 10";
    assert_has(
        admin
            .post("/policy", &[("choice", "replay"), ("text", draft)])
            .is(200)
            .body,
        "1 would have been treated",
    );
    assert_has(
        admin
            .post("/policy", &[("choice", "publish"), ("text", "kept = [")])
            .is(400)
            .body,
        "kept = [",
    );
    admin
        .post("/policy", &[("choice", "publish"), ("text", draft)])
        .is(303);
    server
        .call(key, PAY, payment("V100", 51))
        .is("EXCEEDS_SINGLE_LIMIT");
    admin
        .post("/policy", &[("choice", "rollback"), ("version", "1")])
        .is(303);
    server.call(key, PAY, payment("V100", 51)).ok();
}
