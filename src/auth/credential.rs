//! How an application proves itself to Entra: with a secret, or with an assertion that its certificate's key signs.

use std::path::Path;

use data_encoding::BASE64URL_NOPAD;
use ring::{
    digest::{SHA256, digest},
    rand::SystemRandom,
    signature::{RSA_PSS_SHA256, RsaKeyPair},
};
use rustls::pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject};
use secrecy::ExposeSecret;
use serde_json::{Value, json};
use url::Url;

use crate::{
    error::{Failure, Result},
    settings::Settings,
    system::{crypto, encoding, files},
    values::clock::Timestamp,
};

const ASSERTION_TYPE: &str = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";
const ASSERTION_SECONDS: i64 = 600;

const HOW_TO_CONVERT: &str = "Give one PEM file with the certificate and its RSA key, without a password. \
                              This makes one: openssl pkcs12 -in app.pfx -out app.pem -nodes";

/// What one token request carries. It has no `Debug`, since both kinds are secret.
pub enum Credential {
    Secret(String),
    Assertion(String),
}

impl Credential {
    /// A certificate comes before a secret. Its file is read for each request, so a renewed one needs no restart.
    pub fn of(settings: &Settings, token_endpoint: &Url) -> Result<Self> {
        if let Some(path) = &settings.client_certificate {
            let client = settings.client.as_deref().unwrap_or_default();
            let assertion = Certificate::read(path)?.assertion(client, token_endpoint)?;
            return Ok(Self::Assertion(assertion));
        }
        match &settings.client_secret {
            Some(secret) => Ok(Self::Secret(secret.expose_secret().into())),
            None => Err(Failure::config(
                "Neither BC_CLIENT_SECRET nor --client-certificate is set.",
            )),
        }
    }

    pub fn form_fields(&self) -> Vec<(&'static str, &str)> {
        match self {
            Self::Secret(secret) => vec![("client_secret", secret)],
            Self::Assertion(assertion) => vec![
                ("client_assertion_type", ASSERTION_TYPE),
                ("client_assertion", assertion),
            ],
        }
    }

    /// What must be kept out of an error.
    pub fn secret(&self) -> &str {
        match self {
            Self::Secret(text) | Self::Assertion(text) => text,
        }
    }
}

struct Certificate {
    key: RsaKeyPair,
    /// How Entra finds the certificate among the application's.
    thumbprint: String,
}

impl Certificate {
    fn read(path: &Path) -> Result<Self> {
        let unusable = |cause: &str| {
            let path = path.display();
            Failure::config(format!("The certificate {path} cannot be used: {cause}."))
        };
        let bytes = std::fs::File::open(path)
            .and_then(files::read_bounded)
            .map_err(|cause| unusable(&cause.to_string()))?;

        let pem = encoding::decode(&bytes).unwrap_or_default();
        Self::parse(&pem).map_err(|cause| unusable(cause).action(HOW_TO_CONVERT))
    }

    fn parse(pem: &str) -> Result<Self, &'static str> {
        if !pem.contains("-----BEGIN") {
            return Err("it is not PEM; a .pfx or .cer file must be converted");
        }
        if pem.contains("ENCRYPTED") {
            return Err("its key has a password");
        }

        let key = match PrivateKeyDer::from_pem_slice(pem.as_bytes()) {
            Ok(PrivateKeyDer::Pkcs8(key)) => RsaKeyPair::from_pkcs8(key.secret_pkcs8_der()).ok(),
            Ok(PrivateKeyDer::Pkcs1(key)) => RsaKeyPair::from_der(key.secret_pkcs1_der()).ok(),
            Ok(_) => None,
            Err(_) => return Err("it holds no private key"),
        };
        let key = key.ok_or("its key is not an RSA key of 2048 to 4096 bits")?;

        // An exported file can hold the issuers' certificates too, in any order.
        let public_key = key.public().as_ref();
        let certificate = CertificateDer::pem_slice_iter(pem.as_bytes())
            .flatten()
            .find(|certificate| memchr::memmem::find(certificate, public_key).is_some())
            .ok_or("it holds no certificate for its key")?;

        let thumbprint = BASE64URL_NOPAD.encode(digest(&SHA256, &certificate).as_ref());
        Ok(Self { key, thumbprint })
    }

    fn assertion(&self, client: &str, token_endpoint: &Url) -> Result<String> {
        let now = Timestamp::now().as_millis() / 1000;
        let header = json!({"alg": "PS256", "typ": "JWT", "x5t#S256": self.thumbprint});
        let claims = json!({
            "aud": token_endpoint.as_str(),
            "iss": client,
            "sub": client,
            "jti": crypto::new_id(),
            "iat": now,
            "nbf": now,
            "exp": now + ASSERTION_SECONDS,
        });
        let signed = format!("{}.{}", encoded(&header), encoded(&claims));

        let mut signature = vec![0; self.key.public().modulus_len()];
        let random = SystemRandom::new();
        self.key
            .sign(&RSA_PSS_SHA256, &random, signed.as_bytes(), &mut signature)
            .map_err(|_| Failure::config("The certificate's key cannot sign."))?;
        Ok(format!("{signed}.{}", BASE64URL_NOPAD.encode(&signature)))
    }
}

fn encoded(part: &Value) -> String {
    BASE64URL_NOPAD.encode(part.to_string().as_bytes())
}
