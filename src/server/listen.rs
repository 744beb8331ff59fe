//! Accepts connections, up to a limit, and serves HTTP/1.1 on each.

use std::{
    net::SocketAddr,
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use axum::Router;
use hyper::server::conn::http1;
use hyper_util::{
    rt::{TokioIo, TokioTimer},
    service::TowerToHyperService,
};
use rustls::pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::{TcpListener, TcpSocket, TcpStream},
    sync::Semaphore,
    time::{sleep, timeout},
};
use tokio_rustls::TlsAcceptor;

use super::{Server, refusal};
use crate::{
    error::{Failure, Result},
    net,
    system::files,
};

/// For a TLS handshake.
const HANDSHAKE_PATIENCE: Duration = Duration::from_secs(10);
/// For the head of a request, and so also how long a connection may lie idle. Gateways keep theirs for a minute.
const IDLE_LIMIT: Duration = Duration::from_secs(75);
const MAX_HEAD_BYTES: usize = 64 << 10;
const BACKLOG: u32 = 1024;

pub enum Transport {
    Plain,
    /// Plain http from a gateway that does the TLS.
    BehindProxy,
    Tls {
        certificate: PathBuf,
        key: PathBuf,
    },
}

impl Transport {
    pub(super) fn scheme(&self) -> &'static str {
        match self {
            Self::Tls { .. } => "https",
            Self::Plain | Self::BehindProxy => "http",
        }
    }
}

pub struct Listener {
    pub address: SocketAddr,
    socket: TcpListener,
    tls: Option<TlsAcceptor>,
    room: Arc<Semaphore>,
}

impl Listener {
    pub async fn bind(
        address: SocketAddr,
        transport: &Transport,
        max_connections: usize,
    ) -> Result<Self> {
        let tls = match transport {
            Transport::Tls { certificate, key } => Some(acceptor(certificate, key)?),
            _ => None,
        };
        let cannot_listen = |cause| {
            Failure::config(format!("Cannot listen on {address}: {cause}."))
                .action("Choose another address.")
        };
        let socket = open(address).map_err(cannot_listen)?;

        Ok(Self {
            address: socket.local_addr().map_err(cannot_listen)?,
            room: Arc::new(Semaphore::new(max_connections)),
            socket,
            tls,
        })
    }

    pub async fn serve(self, server: Arc<Server>, router: Router) {
        while let Some(accepted) = server
            .stopping
            .run_until_cancelled(self.socket.accept())
            .await
        {
            let stream = match accepted {
                Ok((stream, _)) => stream,
                Err(cause) => {
                    // Mostly the process is out of files, and accepting again at once would only spin.
                    tracing::warn!("Cannot accept a connection: {cause}.");
                    sleep(Duration::from_millis(100)).await;
                    continue;
                }
            };
            let Ok(place) = self.room.clone().try_acquire_owned() else {
                server.metrics.connections_refused.inc();
                self.turn_away(stream);
                continue;
            };

            let connection =
                serve_connection(server.clone(), router.clone(), stream, self.tls.clone());
            server.tasks.spawn(async move {
                connection.await;
                drop(place);
            });
        }
    }

    /// Over TLS an answer would cost a handshake, so the connection is only closed.
    fn turn_away(&self, stream: TcpStream) {
        use std::io::{Read, Write};

        if let (None, Ok(mut stream)) = (&self.tls, stream.into_std()) {
            // Closing with unread input would reset the connection, and the answer with it.
            let _ = stream.read(&mut [0; 4096]);
            let _ = stream.write_all(refusal::too_many_connections().as_bytes());
        }
    }
}

fn open(address: SocketAddr) -> std::io::Result<TcpListener> {
    let socket = if address.is_ipv4() {
        TcpSocket::new_v4()?
    } else {
        TcpSocket::new_v6()?
    };
    socket.set_reuseaddr(cfg!(unix))?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

async fn serve_connection(
    server: Arc<Server>,
    router: Router,
    stream: TcpStream,
    tls: Option<TlsAcceptor>,
) {
    let _ = stream.set_nodelay(true);
    server.metrics.connections.inc();
    match tls {
        None => serve_http(&server, router, stream).await,
        Some(tls) => {
            if let Ok(Ok(stream)) = timeout(HANDSHAKE_PATIENCE, tls.accept(stream)).await {
                Box::pin(serve_http(&server, router, stream)).await;
            }
        }
    }
    server.metrics.connections.dec();
}

async fn serve_http(server: &Server, router: Router, stream: impl AsyncRead + AsyncWrite + Unpin) {
    let connection = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(IDLE_LIMIT)
        .max_buf_size(MAX_HEAD_BYTES)
        .serve_connection(TokioIo::new(stream), TowerToHyperService::new(router));
    tokio::pin!(connection);

    if server
        .stopping
        .run_until_cancelled(connection.as_mut())
        .await
        .is_none()
    {
        connection.as_mut().graceful_shutdown();
        let _ = connection.await;
    }
}

fn acceptor(certificate: &Path, key: &Path) -> Result<TlsAcceptor> {
    let read =
        |path: &Path| files::read_text(path).map_err(|cause| Failure::file("read", path, cause));
    let unusable = |cause: &str| {
        Failure::config(format!("--tls-cert and --tls-key cannot be used: {cause}.")).action(
            "Give PEM files: the certificate with its issuers, and its key without a password.",
        )
    };

    let chain: Vec<_> = CertificateDer::pem_slice_iter(read(certificate)?.as_bytes())
        .flatten()
        .collect();
    let key = PrivateKeyDer::from_pem_slice(read(key)?.as_bytes())
        .map_err(|_| unusable("there is no key"))?;
    let config = rustls::ServerConfig::builder_with_provider(net::tls::provider())
        .with_safe_default_protocol_versions()
        .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, key))
        .map_err(|cause| unusable(&cause.to_string()))?;
    Ok(TlsAcceptor::from(Arc::new(config)))
}
