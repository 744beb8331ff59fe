//! One TLS configuration. The system's trust store is loaded by the first handshake, not at start.

use std::{
    fs::File,
    sync::{Arc, LazyLock, OnceLock},
};

use rustls::{
    ClientConfig, DigitallySignedStruct, Error, SignatureScheme,
    client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
    crypto::{self, CryptoProvider},
    pki_types::{CertificateDer, ServerName, UnixTime, pem::PemObject},
};
use rustls_platform_verifier::Verifier;

use crate::system::{encoding, files};

pub fn config() -> ClientConfig {
    static CONFIG: LazyLock<ClientConfig> = LazyLock::new(build_config);
    CONFIG.clone()
}

pub fn provider() -> Arc<CryptoProvider> {
    #[expect(
        deprecated,
        reason = "ring has no post-quantum key exchange, but needs only a C compiler to build"
    )]
    let provider = crypto::ring::default_provider();
    Arc::new(provider)
}

fn build_config() -> ClientConfig {
    let provider = provider();
    let verifier = LazyVerifier {
        provider: provider.clone(),
        verifier: OnceLock::new(),
    };

    ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .expect("ring supports the default TLS versions")
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(verifier))
        .with_no_client_auth()
}

/// The platform's verifier, plus the roots in `SSL_CERT_FILE`, which Windows and macOS would ignore.
#[derive(Debug)]
struct LazyVerifier {
    provider: Arc<CryptoProvider>,
    verifier: OnceLock<Result<Verifier, Error>>,
}

impl LazyVerifier {
    fn loaded(&self) -> Result<&Verifier, Error> {
        let load = || Verifier::new_with_extra_roots(extra_roots()?, self.provider.clone());
        self.verifier
            .get_or_init(load)
            .as_ref()
            .map_err(Clone::clone)
    }
}

fn extra_roots() -> Result<Vec<CertificateDer<'static>>, Error> {
    let Some(path) = super::variables::get("SSL_CERT_FILE") else {
        return Ok(Vec::new());
    };
    let unusable = |cause: String| {
        Error::General(format!(
            "cannot read a certificate from SSL_CERT_FILE ({cause})"
        ))
    };
    let bytes = File::open(path).and_then(files::read_bounded);
    let mut roots = roots_in(bytes.map_err(|cause| unusable(cause.to_string()))?);
    if roots.is_empty() {
        return Err(unusable("it holds none, as PEM or as DER".into()));
    }

    roots.extend(displaced_roots());
    Ok(roots)
}

/// Windows exports a certificate as DER unless it is told otherwise.
fn roots_in(bytes: Vec<u8>) -> Vec<CertificateDer<'static>> {
    let text =
        encoding::decode(&bytes).unwrap_or_else(|_| String::from_utf8_lossy(&bytes).into_owned());
    let from_pem = CertificateDer::pem_slice_iter(text.as_bytes()).flatten();
    from_pem
        .chain([bytes.into()])
        .filter(is_usable_root)
        .collect()
}

/// On Linux the platform's verifier reads `SSL_CERT_FILE` in place of the system's roots.
#[cfg(target_os = "linux")]
fn displaced_roots() -> Vec<CertificateDer<'static>> {
    let mut roots = Vec::new();
    for folder in openssl_probe::candidate_cert_dirs() {
        roots.extend(rustls_native_certs::load_certs_from_paths(None, Some(folder)).certs);
    }
    roots.retain(is_usable_root);
    roots
}

#[cfg(not(target_os = "linux"))]
fn displaced_roots() -> Vec<CertificateDer<'static>> {
    Vec::new()
}

fn is_usable_root(root: &CertificateDer) -> bool {
    rustls::RootCertStore::empty().add(root.clone()).is_ok()
}

impl ServerCertVerifier for LazyVerifier {
    fn verify_server_cert(
        &self,
        own: &CertificateDer<'_>,
        chain: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        self.loaded()?
            .verify_server_cert(own, chain, name, ocsp, now)
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        crypto::verify_tls12_signature(
            message,
            certificate,
            signed,
            &self.provider.signature_verification_algorithms,
        )
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        crypto::verify_tls13_signature(
            message,
            certificate,
            signed,
            &self.provider.signature_verification_algorithms,
        )
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.provider
            .signature_verification_algorithms
            .supported_schemes()
    }
}
