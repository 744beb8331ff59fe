//! Carries the `oauth2` crate's requests over the proxy's own HTTP client.

use std::{pin::Pin, time::Duration};

use oauth2::{HttpRequest, HttpResponse};
use url::Url;

use crate::{
    error::{Code, Failure, Result},
    net::{self, Broken, Connection},
};

const MAX_REPLY: usize = 1 << 20;

pub struct Http {
    pub timeout: Duration,
}

impl<'c> oauth2::AsyncHttpClient<'c> for Http {
    type Error = Failure;
    type Future = Pin<Box<dyn Future<Output = Result<HttpResponse>> + Send + 'c>>;

    fn call(&'c self, request: HttpRequest) -> Self::Future {
        Box::pin(self.send(request))
    }
}

impl Http {
    pub async fn send(&self, request: HttpRequest) -> Result<HttpResponse> {
        let url = Url::parse(&request.uri().to_string())
            .map_err(|_| Failure::config("The authority URL is invalid."))?;

        match tokio::time::timeout(self.timeout, exchange(&url, request)).await {
            Ok(outcome) => outcome,
            Err(_) => Err(Broken::OutOfTime.diagnose(&url)),
        }
    }
}

async fn exchange(url: &Url, request: HttpRequest) -> Result<HttpResponse> {
    let mut response = net::send(url, request.map(Into::into), Connection::Fresh)
        .await
        .map_err(|broken| broken.diagnose(url))?;

    let status = response.status();
    if status.is_server_error() || matches!(status.as_u16(), 408 | 429) {
        let status = status.as_u16();
        let message = format!("The sign-in service is not available (HTTP {status}).");
        let retry_after = net::retry_after(&response);
        return Err(Failure::new(Code::ServerError, message).retry_after(retry_after));
    }

    let body = net::read_some(&mut response, MAX_REPLY)
        .await
        .map_err(|broken| broken.diagnose(url))?;

    let mut reply = HttpResponse::new(body);
    *reply.status_mut() = status;
    *reply.headers_mut() = response.headers().clone();
    Ok(reply)
}
