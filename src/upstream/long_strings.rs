//! Parses a large message with one copy less. A result is mostly one long string, and serde_json unescapes each
//! string into a buffer before it copies it into the value. So long strings are lifted out and decoded in pieces.

use serde_json::{Result, Value};

use crate::{crypto, json};

const PIECE: usize = 32 << 10;

pub fn parse(text: &str) -> Result<Value> {
    // On any doubt the plain parser has the last word, and so words the error.
    (text.len() > 2 * PIECE).then(|| by_lifting(text, PIECE)).flatten().map_or_else(|| serde_json::from_str(text), Ok)
}

pub fn by_lifting(text: &str, piece: usize) -> Option<Value> {
    // Each lifted string leaves its number behind, after a mark that no server can know.
    let (mark, mut outline, mut lifted) = (crypto::random_hex::<16>(), String::new(), Vec::new());
    let (bytes, mut copied, mut at) = (text.as_bytes(), 0, 0);
    while let Some(offset) = memchr::memchr(b'"', &bytes[at..]) {
        let start = at + offset + 1;
        at = json::string_end(&bytes[..bytes.len().min(start + piece)], start);
        if at < start + piece {
            continue;
        }
        let (plain, length) = unescape(&text[start..], piece)?;
        at = start + length;
        // A key is left where it is.
        if !text[at..].trim_ascii_start().starts_with(':') {
            outline += &format!("{}{mark}{}", &text[copied..start], lifted.len());
            lifted.push(plain);
            copied = at - 1;
        }
    }
    if lifted.is_empty() {
        return None;
    }
    let mut value = serde_json::from_str(&(outline + &text[copied..])).ok()?;
    put_back(&mut value, &mark, &mut lifted);
    Some(value)
}

/// The string that `text` is the inside of, and the length of it up to and with its closing quote.
fn unescape(text: &str, piece: usize) -> Option<(String, usize)> {
    let (mut plain, mut quoted, mut done) = (String::with_capacity(text.len()), String::new(), 0);
    while done < text.len() {
        let end = (done + piece..text.len()).find(|at| can_cut(text, *at)).unwrap_or(text.len());
        quoted.clear();
        quoted.extend(["\"", &text[done..end], "\""]);
        let mut strings = serde_json::Deserializer::from_str(&quoted).into_iter::<String>();
        plain += &strings.next()?.ok()?;
        if strings.byte_offset() < quoted.len() {
            plain.shrink_to_fit();
            return Some((plain, done + strings.byte_offset() - 1));
        }
        done = end;
    }
    None
}

/// Never inside a character, an escape or a surrogate pair.
fn can_cut(escaped: &str, at: usize) -> bool {
    let (before, after) = escaped.as_bytes().split_at(at);
    match after {
        [b'\\', b'u', b'd' | b'D', b'c'..=b'f' | b'C'..=b'F', ..] => false,
        [b'\\', ..] => before.last() != Some(&b'\\'),
        _ => escaped.is_char_boundary(at) && !before[at.saturating_sub(5)..].contains(&b'\\'),
    }
}

fn put_back(value: &mut Value, mark: &str, lifted: &mut [String]) {
    match value {
        Value::String(text) => {
            if let Some(number) = text.strip_prefix(mark).and_then(|number| number.parse::<usize>().ok()) {
                *text = std::mem::take(&mut lifted[number]);
            }
        }
        Value::Array(items) => items.iter_mut().for_each(|item| put_back(item, mark, lifted)),
        Value::Object(object) => object.values_mut().for_each(|item| put_back(item, mark, lifted)),
        _ => {}
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]
        #[test]
        fn a_sound_message_is_lifted_and_reads_the_same(
            string in r#"(\\\\|\\"|\\n|\\u0022|\\ud83d\\uDE00|udc00|abcdefg|é|:){8,30}"#,
            piece in 1..8_usize,
        ) {
            let text = format!(r#"{{"{string}" : ["{string}", 1.10, "a"], "b": "{string}", "b": "x{string}"}}"#);
            prop_assert_eq!(by_lifting(&text, piece), Some(serde_json::from_str(&text).unwrap()));
        }

        #[test]
        fn a_broken_one_is_never_accepted(inside in r#"(\\|"|\\u00|\\ud83d|\\ude00|\n|abcdefg|é|[\],:]){0,6}"#, piece in 1..8_usize) {
            let text = format!(r#"["abcdefgh{inside}"]"#);
            if let Some(value) = by_lifting(&text, piece) {
                prop_assert_eq!(Some(value), serde_json::from_str(&text).ok());
            }
        }
    }
}
