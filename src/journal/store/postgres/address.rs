//! The database's URL. It may hold a password, so no message quotes it.

use std::{net::IpAddr, time::Duration};

use tokio_postgres::{
    Config,
    config::{Host, SslMode},
};

use crate::error::{Failure, Result};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);

pub struct Address {
    pub config: Config,
    /// Host, port and database.
    pub shown: String,
}

impl Address {
    pub fn parse(url: &str) -> Result<Self> {
        // The login ends at the first `@`, so the rest of such a password would be shown as the host.
        if url.contains("://") && url.matches('@').count() > 1 {
            return Err(invalid());
        }

        // The certificate and its name are always checked, so these mean the same as `require`.
        let url = url
            .replace("sslmode=verify-full", "sslmode=require")
            .replace("sslmode=verify-ca", "sslmode=require");
        let mut config: Config = url.parse().map_err(|_| invalid())?;
        let host = config.get_hosts().first().ok_or_else(invalid)?;

        let host = match host {
            Host::Tcp(name) => name.clone(),
            #[cfg(unix)]
            Host::Unix(folder) => folder.display().to_string(),
        };
        let port = config.get_ports().first().unwrap_or(&5432);
        let shown = format!(
            "postgres://{host}:{port}/{}",
            config.get_dbname().unwrap_or_default()
        );

        // "Prefer" would let anyone on the way turn encryption off.
        if config.get_ssl_mode() == SslMode::Prefer {
            let is_local = config.get_hosts().iter().all(is_on_this_machine);
            config.ssl_mode(if is_local {
                SslMode::Disable
            } else {
                SslMode::Require
            });
        }
        config
            .connect_timeout(CONNECT_TIMEOUT)
            .application_name("bc-mcp-proxy");
        Ok(Self { config, shown })
    }
}

fn is_on_this_machine(host: &Host) -> bool {
    match host {
        Host::Tcp(name) => {
            name == "localhost" || name.parse().is_ok_and(|ip: IpAddr| ip.is_loopback())
        }
        #[cfg(unix)]
        Host::Unix(_) => true,
    }
}

fn invalid() -> Failure {
    Failure::config("--database-url (BC_DATABASE_URL) is not a PostgreSQL URL.").action(
        "Write it as postgres://USER:PASSWORD@HOST:5432/DATABASE, with special characters in the \
         password as %XX. Of the options, sslrootcert is not taken; use SSL_CERT_FILE.",
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn another_machine_is_reached_only_over_tls_unless_the_url_says_otherwise() {
        for (url, mode) in [
            ("postgres://u:hunter2@db.example/books", SslMode::Require),
            (
                "postgres://db.example/books?sslmode=verify-full",
                SslMode::Require,
            ),
            (
                "postgres://db.example/books?sslmode=disable",
                SslMode::Disable,
            ),
            ("postgres://127.0.0.1:6432/books", SslMode::Disable),
        ] {
            let address = Address::parse(url).unwrap();
            assert_eq!(address.config.get_ssl_mode(), mode, "{url}");
            assert!(!address.shown.contains("hunter2"));
        }
        for url in ["mysql://u:hunter2@db", "postgres://u:p@hunter2@db/books"] {
            let refusal = Address::parse(url).err().unwrap();
            assert!(!refusal.message.contains("hunter2"));
        }
    }
}
