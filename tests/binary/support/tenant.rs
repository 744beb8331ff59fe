//! An Entra that publishes keys and signs tokens. It passes the requests for Business Central's tokens to the sandbox.

use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering::Relaxed},
};

use data_encoding::BASE64URL_NOPAD;
use ring::{
    rand::SystemRandom,
    rsa::{KeyPair, PublicKeyComponents},
    signature::RSA_PKCS1_SHA256,
};

use super::{
    Value, World, json,
    mock::{Mock, Request, fetch, http},
    plus,
};

/// Made for these tests, and good for nothing else.
const KEYS: [&[u8]; 2] = [
    include_bytes!("../../keys/first.der"),
    include_bytes!("../../keys/second.der"),
];

pub struct Tenant {
    pub mock: Mock,
    published: Arc<AtomicUsize>,
}

impl Tenant {
    pub fn start(world: &World) -> Self {
        let sandbox = world.sandbox.url.to_string();
        let published = Arc::new(AtomicUsize::new(0));
        let current = published.clone();

        let mock = Mock::start(move |request, _| {
            let url = format!("http://{}", request.header("host"));
            let answer = match request.line.rsplit('/').next()? {
                "openid-configuration" => {
                    json!({"issuer": format!("{url}/tenant/v2.0"), "jwks_uri": format!("{url}/keys")})
                }
                "keys" => json!({"keys": [public_key(current.load(Relaxed))]}),
                _ => return Some(grant(request, &sandbox)),
            };
            Some(http(
                200,
                "content-type: application/json\r\n",
                &answer.to_string(),
            ))
        });
        Self { mock, published }
    }

    /// Publishes the second key in place of the first.
    pub fn rotate(&self) {
        self.published.store(1, Relaxed);
    }

    /// A person's claims, with these on top.
    pub fn claims(&self, name: &str, more: Value) -> Value {
        let now = jiff::Timestamp::now().as_second();
        let usual = json!({
            "iss": format!("{}/tenant/v2.0", self.mock.url),
            "tid": "tenant",
            "aud": "client",
            "nbf": now - 5,
            "exp": now + 7200,
            "oid": format!("id-of-{name}"),
            "sub": format!("subject-{name}"),
            "preferred_username": format!("{name}@example.com"),
        });
        let mut claims = plus(usual, more);
        claims
            .as_object_mut()
            .unwrap()
            .retain(|_, value| !value.is_null());
        claims
    }

    pub fn token(&self, name: &str, more: Value) -> String {
        sign(
            self.published.load(Relaxed),
            json!({}),
            &self.claims(name, more),
        )
    }

    /// For calling tools.
    pub fn user(&self, name: &str) -> String {
        self.token(name, json!({"scp": "Books.Use", "roles": ["User"]}))
    }

    /// For the API.
    pub fn manager(&self, name: &str, roles: &[&str]) -> String {
        self.token(name, json!({"scp": "Books.Manage", "roles": roles}))
    }
}

/// A test plays the browser, and gives the ID token that it wants as the code.
fn grant(request: &Request, sandbox: &str) -> String {
    let mut form = url::form_urlencoded::parse(&request.bytes);
    if let Some((_, code)) = form.find(|(name, _)| name == "code") {
        let tokens = json!({"token_type": "Bearer", "access_token": "none", "id_token": code});
        return http(
            200,
            "content-type: application/json\r\n",
            &tokens.to_string(),
        );
    }
    let form = String::from_utf8_lossy(&request.bytes);
    fetch(
        "POST",
        &format!("{sandbox}tenant/oauth2/v2.0/token"),
        "",
        &form,
    )
}

fn public_key(number: usize) -> Value {
    let key = KeyPair::from_pkcs8(KEYS[number]).unwrap();
    let parts = PublicKeyComponents::<Vec<u8>>::from(key.public());
    let encode = |bytes| BASE64URL_NOPAD.encode(bytes);
    json!({"kty": "RSA", "use": "sig", "kid": format!("key-{number}"), "n": encode(&parts.n), "e": encode(&parts.e)})
}

pub fn sign(key_number: usize, header: Value, claims: &Value) -> String {
    let header = plus(
        json!({"typ": "JWT", "alg": "RS256", "kid": format!("key-{key_number}")}),
        header,
    );
    let encode = |part: &Value| BASE64URL_NOPAD.encode(part.to_string().as_bytes());
    let signed = format!("{}.{}", encode(&header), encode(claims));

    let key = KeyPair::from_pkcs8(KEYS[key_number]).unwrap();
    let mut signature = vec![0; key.public().modulus_len()];
    key.sign(
        &RSA_PKCS1_SHA256,
        &SystemRandom::new(),
        signed.as_bytes(),
        &mut signature,
    )
    .unwrap();
    format!("{signed}.{}", BASE64URL_NOPAD.encode(&signature))
}
