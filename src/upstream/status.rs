//! What an HTTP status proves about a request, and what might cure it.

use serde_json::Value;

use super::Answer;
use crate::{
    bc::errors,
    error::{Code, Failure},
    net,
    settings::Settings,
    text,
};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Remedy {
    None,
    Wait,
    NewToken,
    NewSession,
}

/// An attempt that brought no answer.
#[derive(Debug, Clone)]
pub struct Miss {
    pub failure: Failure,
    pub remedy: Remedy,
    /// False only with proof that the server did not act.
    pub may_have_run: bool,
    /// The tool result in which the server said it, to pass on if nothing cures it.
    pub said: Option<Box<Answer>>,
}

impl Miss {
    pub fn not_run(failure: Failure) -> Self {
        Self {
            remedy: if failure.retryable { Remedy::Wait } else { Remedy::None },
            failure,
            may_have_run: false,
            said: None,
        }
    }

    pub fn unknown(failure: Failure) -> Self {
        Self { may_have_run: true, ..Self::not_run(failure) }
    }

    pub fn cured_by(self, remedy: Remedy) -> Self {
        Self { remedy, ..self }
    }
}

/// The words in which servers say that they did not take a request for want of its session. Other messages that
/// mention a session, such as one that was cancelled midway, prove nothing.
pub fn says_session_lost(lower_case: &str) -> bool {
    const WORDS: [&str; 6] = [
        "session not found",
        "new session can only be created",
        "no valid session",
        "invalid session",
        "missing session",
        "unknown session",
    ];
    WORDS.iter().any(|words| lower_case.contains(words))
}

/// The parts of a refusing response that matter.
pub struct Refusal {
    pub status: u16,
    pub body: String,
    pub retry_after: Option<u64>,
    /// The header of an x402 challenge.
    pub payment: Option<String>,
    pub had_session: bool,
}

impl Refusal {
    pub fn of(response: &net::Response, had_session: bool) -> Self {
        Self {
            status: response.status().as_u16(),
            body: String::new(),
            retry_after: net::retry_after(response),
            payment: net::header(response, "payment-required").map(str::to_owned),
            had_session,
        }
    }

    pub fn judge(self, settings: &Settings) -> Miss {
        let json: Value = serde_json::from_str(&self.body).unwrap_or_default();
        let said = errors::message_in(&json)
            .unwrap_or_else(|| if self.body.trim_start().starts_with('<') { "" } else { self.body.trim() }.into());
        let quote =
            if said.is_empty() { ".".into() } else { format!(": \"{}\"", text::clip(&text::printable(&said), 500)) };
        let (status, lower, routing) = (self.status, said.to_lowercase(), settings.routing());
        let failure = |code, what: &str| {
            let failure = Failure::new(code, format!("{what} (HTTP {status}){quote}")).detail("httpStatus", status);
            let failure = failure.retry_after(self.retry_after);
            match json["error"]["code"].as_i64() {
                Some(rpc) => failure.detail("rpcError", json["error"].clone()).detail("rpcCode", rpc),
                None => failure,
            }
        };
        let says_lost = says_session_lost(&lower) || (status == 404 && json["error"]["code"] == -32001);
        let lost = || failure(Code::Network, "The server has lost the session");
        let business_rule = errors::in_text(&self.body)
            .filter(|found| status == 400 && self.had_session && !says_lost && found.code != Code::RoutingRejected);
        if let Some(failure) = business_rule.map(|found| found.failure(&routing)) {
            return if failure.code.category() == "upstream" { Miss::unknown(failure) } else { Miss::not_run(failure) };
        }
        match status {
            400 | 404 if self.had_session && says_lost => Miss::not_run(lost()).cured_by(Remedy::NewSession),
            // A gateway can answer 404 for a request that it has already passed on.
            404 if self.had_session => Miss::unknown(lost()).cured_by(Remedy::NewSession),
            400 if self.had_session && json["error"]["code"].is_number() && !errors::is_about_routing(&lower) => {
                Miss::not_run(failure(Code::BcRejected, "The server rejected the request"))
            }
            400 if self.had_session && !errors::is_about_routing(&lower) => {
                Miss::unknown(failure(Code::BcRejected, "The server rejected the request"))
            }
            400 | 404 => Miss::not_run(failure(Code::RoutingRejected, &format!("Business Central rejected {routing}"))),
            401 => Miss::not_run(failure(
                Code::Unauthorized,
                &format!("Business Central refused the sign-in for {routing}"),
            ))
            .cured_by(Remedy::NewToken),
            402 => Miss::not_run(priced(
                failure(Code::PaymentRequired, "The server asks for payment"),
                &self.payment,
                &json,
            )),
            403 => Miss::not_run(failure(Code::Forbidden, &format!("This account may not use {routing}"))),
            407 => Miss::not_run(
                failure(Code::Network, "The network's proxy wants a user name and password")
                    .action("Set HTTPS_PROXY to http://USER:PASSWORD@HOST:PORT.")
                    .retryable(false),
            ),
            408 | 504 => Miss::unknown(failure(Code::Timeout, "The server ran out of time")),
            412 => Miss::not_run(
                failure(Code::FeatureDisabled, "Business Central's MCP server is switched off")
                    .action("An administrator turns it on, on the page \"Copilot & agent capabilities\"."),
            ),
            413 => Miss::not_run(failure(Code::TooLarge, "The server finds the request or its answer too large")),
            429 => Miss::not_run(failure(Code::RateLimited, "The server is limiting requests")),
            300..400 => Miss::unknown(
                failure(Code::InvalidResponse, "The server answered with a redirect, which the proxy never follows")
                    .action("Set the base URL to the final address."),
            ),
            405 | 406 | 415 => {
                Miss::not_run(failure(Code::InvalidResponse, "This address does not serve MCP over streamable HTTP"))
            }
            400..500 => Miss::unknown(failure(Code::BcRejected, "The server rejected the request")),
            _ => Miss::unknown(failure(Code::ServerError, "The server failed")),
        }
    }
}

/// Adds an x402 challenge's first offer, from the header (version 2) or the body (version 1).
fn priced(failure: Failure, header: &Option<String>, body: &Value) -> Failure {
    let decoded = header.as_ref().and_then(|header| data_encoding::BASE64.decode(header.as_bytes()).ok());
    let challenge = decoded.and_then(|bytes| serde_json::from_slice(&bytes).ok()).unwrap_or_else(|| body.clone());
    let offer = &challenge["accepts"][0];
    let Some(price) = offer.get("amount").or(offer.get("maxAmountRequired")) else { return failure };
    let terms = ["asset", "network", "payTo", "scheme"];
    terms.iter().fold(failure.detail("price", price.clone()), |failure, name| failure.detail(name, offer[name].clone()))
}
