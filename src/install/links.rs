//! The links that make Cursor and VS Code add an entry.

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::json;

use crate::values::json::Object;

pub fn cursor(name: &str, entry: &Object) -> String {
    let config = data_encoding::BASE64.encode(json!(entry).to_string().as_bytes());
    format!(
        "cursor://anysphere.cursor-deeplink/mcp/install?name={}&config={}",
        url_encoded(name),
        url_encoded(&config)
    )
}

pub fn vscode(name: &str, entry: &Object) -> String {
    let mut named = Object::new();
    named.insert("name".into(), name.into());
    named.extend(entry.clone());

    let config = json!(named).to_string();
    format!("vscode:mcp/install?{}", url_encoded(&config))
}

fn url_encoded(text: &str) -> String {
    utf8_percent_encode(text, NON_ALPHANUMERIC).to_string()
}
