//! Every route, and what every request passes first.

use std::sync::Arc;

use axum::{
    Router,
    extract::{MatchedPath, Request, State},
    http::{HeaderMap, HeaderValue, StatusCode, header},
    middleware::{self, Next},
    response::{IntoResponse, Response},
    routing::{get, post},
};
use serde_json::json;
use tokio::time::{Duration, Instant, timeout};
use url::Url;

use super::{
    Server, api, console,
    identity::USE_SCOPE,
    mcp,
    refusal::{Refusal, json_response},
};
use crate::{
    console::parts::SECURITY_HEADERS,
    error::{Code, Failure},
    values::address,
};

const METADATA: &str = "/.well-known/oauth-protected-resource";
const READINESS_PATIENCE: Duration = Duration::from_secs(3);

pub fn router(server: &Arc<Server>) -> Router {
    Router::new()
        .route("/mcp", post(mcp::post).fallback(mcp::other_methods))
        .route(METADATA, get(metadata))
        .route(&format!("{METADATA}/mcp"), get(metadata))
        .route("/healthz", get("ok\n"))
        .route("/readyz", get(readiness))
        .merge(api::router())
        .merge(console::router())
        .fallback(async || Refusal(Failure::new(Code::NotFound, "There is no such route.")))
        .layer(middleware::from_fn_with_state(server.clone(), around))
        .with_state(server.clone())
}

pub fn header_text<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name)?.to_str().ok()
}

async fn around(State(server): State<Arc<Server>>, request: Request, next: Next) -> Response {
    let started = Instant::now();
    let route = request.extensions().get::<MatchedPath>().cloned();

    let mut response = match foreign_origin(&server, request.headers()) {
        Some(refusal) => Refusal(refusal).into_response(),
        None => next.run(request).await,
    };

    if response.status() == StatusCode::UNAUTHORIZED {
        let challenge = format!(
            "Bearer resource_metadata=\"{}{METADATA}\"",
            server.public_url
        );
        if let Ok(challenge) = challenge.try_into() {
            response
                .headers_mut()
                .insert(header::WWW_AUTHENTICATE, challenge);
        }
    }
    for (name, value) in SECURITY_HEADERS {
        response
            .headers_mut()
            .insert(name, HeaderValue::from_static(value));
    }

    let route = route.as_ref().map_or("other", MatchedPath::as_str);
    server
        .metrics
        .count_request(route, response.status(), started.elapsed());
    response
}

/// No other site's page may use the server, by its own address or by pointing a name of its own at this machine.
fn foreign_origin(server: &Server, headers: &HeaderMap) -> Option<Failure> {
    let is_own = |origin: &str| {
        let is_on_this_machine = Url::parse(origin).is_ok_and(|url| address::is_loopback(&url));
        origin == server.public_url || (server.is_local && is_on_this_machine)
    };
    let origin_is_own = headers
        .get(header::ORIGIN)
        .is_none_or(|origin| origin.to_str().is_ok_and(is_own));

    let host = header_text(headers, "host").unwrap_or_default();
    let host_is_own =
        !server.is_local || is_own(&format!("http://{host}")) || is_own(&format!("https://{host}"));

    (!origin_is_own || !host_is_own).then(|| {
        Failure::new(
            Code::Forbidden,
            "The server answers only under its own address.",
        )
        .action("Use the address that --public-url names.")
    })
}

/// Tells a host where to sign in. Entra wants a scope to begin with the resource that the host names.
async fn metadata(State(server): State<Arc<Server>>) -> Response {
    let settings = &server.proxy.installation.settings;
    let authority = settings.authority.as_str().trim_end_matches('/');
    let tenant = settings.tenant.as_deref().unwrap_or_default();
    let resource = format!("{}/mcp", server.public_url);

    let metadata = json!({
        "resource": resource,
        "authorization_servers": [format!("{authority}/{tenant}/v2.0")],
        "scopes_supported": [format!("{resource}/{USE_SCOPE}")],
        "bearer_methods_supported": ["header"],
    });
    json_response(StatusCode::OK, &metadata)
}

/// Ready means that a write could be judged and recorded.
async fn readiness(State(server): State<Arc<Server>>) -> Response {
    let installation = &server.proxy.installation;
    let why_not = if server.stopping.is_cancelled() {
        "shutting down\n"
    } else if !server.rates.has_room("readiness") && server.metrics.database_was_up() {
        // Anyone may ask, so a flood of asking must not reach the database.
        return "ready\n".into_response();
    } else if !server.database_answers().await {
        "the database is not available\n"
    } else if installation.policy.current().for_writes().is_err() {
        "the policy does not load\n"
    } else {
        return "ready\n".into_response();
    };
    (StatusCode::SERVICE_UNAVAILABLE, why_not).into_response()
}

impl Server {
    pub(super) async fn database_answers(&self) -> bool {
        let _ = self.rates.admit("readiness");
        let asking = timeout(
            READINESS_PATIENCE,
            self.proxy.installation.refresh_published(),
        );
        let answers = matches!(asking.await, Ok(Ok(())));
        self.metrics.database_up.set(answers.into());
        answers
    }
}
