//! The forward proxy that the environment names. A setting is used as it was meant or refused, and never passed over.

use std::{sync::LazyLock, time::Duration};

use data_encoding::BASE64;
use http::HeaderValue;
use percent_encoding::percent_decode_str;
use tokio::{
    io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader},
    net::TcpStream,
};
use url::Url;

use super::variables;
use crate::error::{Code, Failure};

const VARIABLES: [&str; 2] = ["HTTPS_PROXY", "ALL_PROXY"];
const PROBE_TIMEOUT: Duration = Duration::from_secs(3);
const MAX_HEAD_BYTES: u64 = 16 << 10;

pub struct ForwardProxy {
    /// Without the login.
    address: Url,
    login: Option<HeaderValue>,
}

/// The variable that is set, and what it says or why it cannot be used.
type Setting = (&'static str, Result<ForwardProxy, &'static str>);

static SETTING: LazyLock<Option<Setting>> = LazyLock::new(|| {
    VARIABLES
        .into_iter()
        .find_map(|name| Some((name, parse(&variables::get(name)?))))
});

pub fn configured() -> Option<&'static ForwardProxy> {
    let (_, parsed) = SETTING.as_ref()?;
    parsed.as_ref().ok()
}

/// The failure for a request that should go through a proxy whose setting cannot be used. It does not quote the
/// setting, which may hold a password.
pub fn refusal(url: &Url) -> Option<Failure> {
    if url.scheme() != "https" {
        return None;
    }
    let (name, Err(cause)) = SETTING.as_ref()? else {
        return None;
    };
    if is_exempt(url.host_str().unwrap_or_default()) {
        return None;
    }

    let failure = about_the_proxy(format!("{name} cannot be used: {cause}. Nothing was sent."));
    Some(failure.action("Write it as http://HOST:PORT, or as http://USER:PASSWORD@HOST:PORT."))
}

/// Whether `NO_PROXY` names the host, or a domain above it.
fn is_exempt(host: &str) -> bool {
    let list = variables::get("NO_PROXY");
    list.unwrap_or_default().split(',').any(|entry| {
        let entry = entry.trim().trim_start_matches('.').to_lowercase();
        entry == "*" || entry == host || host.ends_with(&format!(".{entry}"))
    })
}

/// People paste a login as it is, with `\`, `@`, `#` or `/` in it, so it is taken off before the address is parsed.
fn parse(setting: &str) -> Result<ForwardProxy, &'static str> {
    let setting = setting.trim().trim_matches(['"', '\'']);
    let (scheme, rest) = match setting.split_once("://") {
        Some((scheme, rest)) if scheme.chars().all(|c| c.is_ascii_alphanumeric()) => (scheme, rest),
        _ => ("http", setting),
    };
    if !["http", "https"].contains(&scheme.to_lowercase().as_str()) {
        return Err("only an HTTP proxy is supported, not SOCKS");
    }

    let (login, place) = match rest.rsplit_once('@') {
        Some((login, place)) => (Some(login), place),
        None => (None, rest),
    };
    if place.contains(['=', ';', ',']) {
        return Err("it lists several proxies; give only the one for HTTPS");
    }
    let address = Url::parse(&format!("{scheme}://{place}"));
    let address = address.map_err(|_| "its host or port is not valid")?;
    if address.path() != "/" {
        return Err(
            "it names a file, such as a PAC script; give the proxy that the script chooses",
        );
    }

    Ok(ForwardProxy {
        address,
        login: login.map(basic_login),
    })
}

fn basic_login(login: &str) -> HeaderValue {
    let mut pair: Vec<u8> = percent_decode_str(login).collect();
    if !login.contains(':') {
        pair.push(b':');
    }

    let header = HeaderValue::from_str(&format!("Basic {}", BASE64.encode(&pair)));
    let mut header = header.expect("base64 can stand in a header");
    header.set_sensitive(true);
    header
}

impl ForwardProxy {
    /// Without the login.
    pub fn shown(&self) -> &str {
        self.address.as_str().trim_end_matches('/')
    }

    pub fn for_reqwest(&self) -> reqwest::Proxy {
        let exempt = variables::get("NO_PROXY").unwrap_or_default();
        let proxy = reqwest::Proxy::https(self.address.clone())
            .expect("the address has a host")
            .no_proxy(reqwest::NoProxy::from_string(&exempt));
        match &self.login {
            Some(login) => proxy.custom_http_auth(login.clone()),
            None => proxy,
        }
    }

    /// The ways of logging in that the proxy offers. `reqwest` does not pass its answer on, so it is asked again.
    async fn login_methods(&self, target: &Url) -> Option<Vec<String>> {
        let address = &self.address;
        let place = format!(
            "{}:{}",
            address.host_str()?,
            address.port_or_known_default()?
        );
        let target = format!("{}:{}", target.host_str()?, target.port_or_known_default()?);
        let mut stream = TcpStream::connect(place).await.ok()?;
        let request = format!("CONNECT {target} HTTP/1.1\r\nHost: {target}\r\n\r\n");
        stream.write_all(request.as_bytes()).await.ok()?;

        let mut methods = Vec::new();
        let mut lines = BufReader::new(stream.take(MAX_HEAD_BYTES)).lines();
        while let Some(line) = lines
            .next_line()
            .await
            .ok()?
            .filter(|line| !line.is_empty())
        {
            if let Some(offers) = line.to_lowercase().strip_prefix("proxy-authenticate:") {
                let names = offers
                    .split(',')
                    .filter_map(|offer| offer.split_whitespace().next());
                methods.extend(names.map(str::to_owned));
            }
        }
        Some(methods)
    }
}

/// What to tell the user when a proxy has answered 407.
pub async fn login_refused(target: &Url) -> Failure {
    let host = target.host_str().unwrap_or_default();
    let proxy = configured();
    let mut methods = Vec::new();
    if let Some(proxy) = proxy {
        let asking = tokio::time::timeout(PROBE_TIMEOUT, proxy.login_methods(target));
        methods = asking.await.ok().flatten().unwrap_or_default();
    }

    let offers = |method: &str| methods.iter().any(|offered| offered == method);
    if !offers("basic") && (offers("negotiate") || offers("ntlm")) {
        let method = if offers("negotiate") {
            "Negotiate"
        } else {
            "NTLM"
        };
        let message = format!(
            "The network's proxy wants a Windows sign-in ({method}) to reach {host}, which this \
             program cannot give."
        );
        return about_the_proxy(message).action(
            "Ask IT to let this host through without a sign-in. Or run a local relay that signs \
             in for you, such as Px or Cntlm, and set HTTPS_PROXY to that.",
        );
    }

    let message = if proxy.is_some_and(|proxy| proxy.login.is_some()) {
        format!("The network's proxy refuses the user name and password for reaching {host}.")
    } else {
        format!("The network's proxy wants a user name and password to reach {host}.")
    };
    about_the_proxy(message).action(
        "Set HTTPS_PROXY to http://USER:PASSWORD@HOST:PORT, with %25 for a % in the password, or \
         ask IT to let this host through.",
    )
}

fn about_the_proxy(message: String) -> Failure {
    Failure::new(Code::Network, message)
        .retryable(false)
        .detail("cause", "proxy")
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn what_cannot_be_used_is_refused() {
        for setting in [
            "socks5://p:1",
            "http=a:1;https=b:2",
            "http://wpad/proxy.pac",
            "p:port",
            "u:p@",
        ] {
            assert!(parse(setting).is_err(), "{setting}");
        }
        assert_eq!(
            parse(" \"proxy.example:8080\" ").unwrap().shown(),
            "http://proxy.example:8080"
        );
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_login_is_sent_as_it_was_typed(login in r"[A-Z\\@å]{1,8}:[a-z@#/:?;= \\]{0,12}") {
            let proxy = parse(&format!("http://{login}@proxy.example:3128")).unwrap();
            prop_assert_eq!(proxy.shown(), "http://proxy.example:3128");
            prop_assert_eq!(proxy.login.unwrap(), format!("Basic {}", BASE64.encode(login.as_bytes())));
        }
    }
}
