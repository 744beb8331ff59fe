//! Why an exchange brought no answer: whether the request can have left, the cause, and the fix.

use std::error::Error;

use url::Url;

use super::forward_proxy;
use crate::error::{Code, Failure};

#[derive(Debug)]
pub enum Broken {
    /// No byte of the request has left: DNS, TCP, a forward proxy's tunnel or TLS failed.
    Connecting(reqwest::Error),
    /// No byte has left either: a forward proxy is set wrongly, or wants another login.
    ForwardProxy(Failure),
    /// Any other error. The server may have the request.
    Midway(reqwest::Error),
    /// The caller's time limit passed. The server may have the request.
    OutOfTime,
}

impl From<reqwest::Error> for Broken {
    fn from(error: reqwest::Error) -> Self {
        // The address may hold a key, so it must not reach a message.
        let error = error.without_url();
        if error.is_connect() {
            Self::Connecting(error)
        } else {
            Self::Midway(error)
        }
    }
}

impl Broken {
    pub fn may_have_arrived(&self) -> bool {
        matches!(self, Self::Midway(_) | Self::OutOfTime)
    }

    pub(super) fn is_for_want_of_a_login(&self) -> bool {
        matches!(self, Self::Connecting(error) if causes(error).to_lowercase().contains("proxy auth"))
    }

    /// What to tell the user about a request to `url`.
    pub fn diagnose(&self, url: &Url) -> Failure {
        let host = url.host_str().unwrap_or_default();
        let error = match self {
            Self::Connecting(error) | Self::Midway(error) => error,
            Self::ForwardProxy(refusal) => return refusal.clone(),
            Self::OutOfTime => return timed_out(host),
        };
        let is_connecting = matches!(self, Self::Connecting(_));
        let cause = causes(error);

        if cause.to_lowercase().contains("certificate") {
            return untrusted_certificate(host, &cause);
        }
        if is_connecting
            && url.scheme() == "https"
            && let Some(proxy) = forward_proxy::configured()
        {
            return unreachable_with_proxy(host, proxy.shown(), &cause);
        }
        if error.is_timeout() {
            return timed_out(host);
        }
        if is_connecting {
            return unreachable(host, &cause);
        }

        let message = format!("The connection to {host} broke: {cause}.");
        Failure::new(Code::Network, message)
    }
}

fn untrusted_certificate(host: &str, cause: &str) -> Failure {
    let lower_case = cause.to_lowercase();
    let fix = if lower_case.contains("expired") || lower_case.contains("not valid yet") {
        "Check this computer's date and time."
    } else {
        "If your company inspects HTTPS, ask IT to add its root certificate to the system's \
         trust store, or set SSL_CERT_FILE to a file that holds it."
    };

    let message = format!("The certificate of {host} is not trusted: {cause}.");
    Failure::new(Code::Network, message)
        .action(fix)
        .retryable(false)
        .detail("cause", "certificate")
}

fn unreachable_with_proxy(host: &str, proxy: &str, cause: &str) -> Failure {
    let message = format!("Cannot reach {host} with the proxy {proxy} set: {cause}.");
    Failure::new(Code::Network, message)
        .action("Check HTTPS_PROXY and NO_PROXY, or ask IT to let this host through.")
        .detail("cause", "proxy")
}

fn unreachable(host: &str, cause: &str) -> Failure {
    Failure::new(Code::Network, format!("Cannot reach {host}: {cause}."))
        .action("Check the network connection. If your company uses a proxy, set HTTPS_PROXY.")
}

fn timed_out(host: &str) -> Failure {
    Failure::new(Code::Timeout, format!("{host} did not answer in time."))
}

/// The last two links of an error's chain, which say what went wrong.
pub fn causes(error: &reqwest::Error) -> String {
    let links: Vec<String> = std::iter::successors(error.source(), |&link| link.source())
        .filter(|link| !only_names_a_layer(*link))
        .map(ToString::to_string)
        .collect();
    if links.is_empty() {
        return error.to_string();
    }

    links[links.len().saturating_sub(2)..].join(": ")
}

/// `reqwest` and its pool wrap a cause in errors such as "client error (Connect)", which tell a user nothing.
fn only_names_a_layer(link: &(dyn Error + 'static)) -> bool {
    link.is::<reqwest::Error>() || link.to_string().starts_with("client error (")
}

#[cfg(test)]
mod tests {
    use std::net::{Ipv4Addr, SocketAddr};

    use tokio::{
        io::{AsyncReadExt, AsyncWriteExt},
        net::TcpListener,
    };

    use super::*;
    use crate::net::{self, Connection};

    const ANY_PORT: (Ipv4Addr, u16) = (Ipv4Addr::LOCALHOST, 0);

    async fn post(url: &Url, connection: Connection) -> Result<net::Response, Broken> {
        let message = http::Request::post("/").body("once".into()).unwrap();
        net::send(url, message, connection).await
    }

    fn url_of(address: SocketAddr) -> Url {
        format!("http://{address}/?key=secret").parse().unwrap()
    }

    async fn read_request(stream: &mut tokio::net::TcpStream) {
        let mut request = Vec::new();
        while !request.ends_with(b"\r\n\r\nonce") {
            request.push(stream.read_u8().await.unwrap());
        }
    }

    #[cfg(target_os = "linux")]
    #[tokio::test]
    async fn a_refused_connection_proves_that_nothing_left() {
        let not_listening = tokio::net::TcpSocket::new_v4().unwrap();
        not_listening.bind(ANY_PORT.into()).unwrap();
        let url = url_of(not_listening.local_addr().unwrap());

        let broken = post(&url, Connection::Fresh).await.unwrap_err();

        assert!(matches!(broken, Broken::Connecting(_)), "{broken:?}");
        assert_eq!(
            broken.diagnose(&url).message,
            "Cannot reach 127.0.0.1: tcp connect error: Connection refused (os error 111)."
        );
    }

    #[tokio::test]
    async fn a_request_that_was_written_to_a_pooled_connection_is_not_sent_again() {
        let listener = TcpListener::bind(ANY_PORT).await.unwrap();
        let url = url_of(listener.local_addr().unwrap());
        let answer_once_then_hang_up = async {
            let (mut stream, _) = listener.accept().await.unwrap();
            read_request(&mut stream).await;
            stream.write_all(b"HTTP/1.1 204 X\r\n\r\n").await.unwrap();
            read_request(&mut stream).await;
        };
        let post_twice = async {
            let first = post(&url, Connection::Pooled).await.unwrap();
            assert_eq!(first.status(), 204);

            // Lets the connection return to the pool.
            tokio::task::yield_now().await;
            post(&url, Connection::Pooled).await.unwrap_err()
        };

        let ((), broken) = tokio::join!(answer_once_then_hang_up, post_twice);

        assert!(matches!(broken, Broken::Midway(_)), "{broken:?}");
        assert_eq!(
            broken.diagnose(&url).message,
            "The connection to 127.0.0.1 broke: connection closed before message completed."
        );
        assert!(listener.into_std().unwrap().accept().is_err());
    }
}
