//! The session id of the older protocol, on a server that keeps no session.
//!
//! It carries the one thing that later requests lack, the client's name, so any replica can read it. It proves nothing:
//! every request brings its own token.

use data_encoding::BASE64URL_NOPAD;

use crate::{system::crypto, values::text};

const LONGEST_NAME: usize = 100;

pub fn new(client_name: &str) -> String {
    let name = BASE64URL_NOPAD.encode(text::clip(client_name, LONGEST_NAME).as_bytes());
    format!("{}.{name}", crypto::random_hex::<12>())
}

pub fn client_name(session_id: &str) -> Option<String> {
    let (_, name) = session_id.split_once('.')?;
    String::from_utf8(BASE64URL_NOPAD.decode(name.as_bytes()).ok()?).ok()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn any_name_fits_a_header_and_comes_back(name in "\\PC{0,20}", forged in ".{0,40}") {
            let id = new(&name);
            prop_assert!(id.chars().all(|c| c.is_ascii_graphic()));
            prop_assert_eq!(client_name(&id), Some(name));
            prop_assert!(forged.contains('.') || client_name(&forged).is_none());
        }
    }
}
