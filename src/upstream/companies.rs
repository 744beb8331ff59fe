//! Asks Business Central which companies the environment has.

use std::sync::Arc;

use http::Method;
use serde_json::{Value, json};
use url::Url;

use super::{Link, Upstream, wire::Wire};
use crate::{
    bc::{self, errors, results},
    error::{Code, Failure, Result},
    net::{self, Connection},
    values::json,
};

const MAX_BYTES: usize = 4 << 20;

#[derive(Clone)]
pub struct Company {
    /// What a request must name.
    pub name: String,
    pub display_name: String,
}

/// From the standard API, which every version has.
pub async fn from_api(upstream: &Arc<Upstream>, link: &Link) -> Result<Vec<Company>> {
    let settings = &upstream.settings;
    let url = settings.api_url(&["v2.0", &settings.environment, "api", "v2.0", "companies"]);
    parse(&get_from_api(upstream, &url, link).await?["value"])
}

/// Null if the answer is not JSON.
pub(super) async fn get_from_api(
    upstream: &Arc<Upstream>,
    url: &Url,
    link: &Link,
) -> Result<Value> {
    let tokens = upstream.auth.api_token(link.deadline).await?;
    let wire = Wire::without_session(upstream, tokens);

    let request = wire
        .authorized(Method::GET, url)
        .map_err(|failed| failed.failure)?;
    let sent = wire.send(request, Connection::Pooled).await;
    let mut response = sent.map_err(|failed| failed.failure)?;
    let body = net::read_some(&mut response, MAX_BYTES).await;
    let body = body.map_err(|broken| broken.diagnose(url))?;
    Ok(serde_json::from_slice(&body).unwrap_or_default())
}

/// From `list_companies`, which version 29 offers to a session that names no company.
pub async fn from_tool(upstream: &Arc<Upstream>, link: &Link) -> Result<Vec<Company>> {
    let params = json::into_object(json!({"name": bc::LIST_COMPANIES, "arguments": {}}));
    let answer = upstream.read("tools/call", params, link).await?;
    let result = answer.body.map_err(|error| errors::from_rpc(&error))?;
    parse(&results::data(&result).unwrap_or_default())
}

fn parse(list: &Value) -> Result<Vec<Company>> {
    let mut companies = Vec::new();
    for record in json::items(list).iter().filter_map(Value::as_object) {
        if let Some(name) = json::field_text(record, "name") {
            let display_name = json::field_text(record, "displayName").unwrap_or_default();
            companies.push(Company { name, display_name });
        }
    }

    if companies.is_empty() {
        let message = "The server's answer names no company.";
        return Err(Failure::new(Code::InvalidResponse, message));
    }
    Ok(companies)
}
