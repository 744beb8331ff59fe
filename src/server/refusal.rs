//! A failure as an HTTP response.

use axum::{
    http::{HeaderValue, StatusCode, header},
    response::{IntoResponse, Response},
};
use serde_json::{Value, json};

use crate::{
    error::{Code, Failure},
    journal::is_journal_failure,
};

pub struct Refusal(pub Failure);

impl From<Failure> for Refusal {
    fn from(failure: Failure) -> Self {
        Self(failure)
    }
}

pub fn status_of(failure: &Failure) -> StatusCode {
    match failure.code {
        _ if is_journal_failure(failure) => StatusCode::SERVICE_UNAVAILABLE,
        Code::Unauthorized | Code::SignInRequired => StatusCode::UNAUTHORIZED,
        Code::Forbidden | Code::AccessDenied => StatusCode::FORBIDDEN,
        Code::NotFound => StatusCode::NOT_FOUND,
        Code::Conflict | Code::StillRunning => StatusCode::CONFLICT,
        Code::TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
        Code::RateLimited => StatusCode::TOO_MANY_REQUESTS,
        Code::Timeout => StatusCode::REQUEST_TIMEOUT,
        Code::Network | Code::ServerError => StatusCode::SERVICE_UNAVAILABLE,
        _ => StatusCode::BAD_REQUEST,
    }
}

/// The log has the database's address and words. Whoever is refused may not have signed in yet.
pub fn without_internals(failure: Failure) -> Failure {
    if !is_journal_failure(&failure) {
        return failure;
    }
    tracing::warn!("{}", failure.message);
    Failure {
        message: "The server's database is not available.".into(),
        retry_after: Some(1),
        ..failure
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let failure = without_internals(self.0);
        let mut response = json_response(status_of(&failure), &json!({"error": failure.to_json()}));
        if let Some(seconds) = failure.retry_after {
            response
                .headers_mut()
                .insert(header::RETRY_AFTER, seconds.into());
        }
        response
    }
}

pub fn json_response(status: StatusCode, body: &Value) -> Response {
    let kind = [(
        header::CONTENT_TYPE,
        HeaderValue::from_static("application/json"),
    )];
    (status, kind, body.to_string()).into_response()
}

/// A whole response, for a connection that gets no HTTP server of its own.
pub fn too_many_connections() -> String {
    let failure = Failure::new(
        Code::RateLimited,
        "The server has as many connections as it takes.",
    )
    .retry_after(Some(1));
    let body = json!({"error": failure.to_json()}).to_string();
    format!(
        "HTTP/1.1 503 Service Unavailable\r\nconnection: close\r\nretry-after: 1\r\n\
         content-type: application/json\r\ncontent-length: {}\r\n\r\n{body}",
        body.len()
    )
}
