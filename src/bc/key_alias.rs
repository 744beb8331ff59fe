//! Arguments whose keys hosts reject, such as `@odata.etag`. They are offered under a plain alias, and get their own
//! names back before anything else looks at the call.

use serde_json::Value;

use super::definition::is_plain;
use crate::{
    error::{Failure, Result},
    system::crypto,
    values::json::Object,
};

/// What hosts allow in a key, besides letters and digits.
const PUNCTUATION: &str = "_-.";
const LONGEST_STEM: usize = 55;

struct Alias {
    key: String,
    alias: String,
}

/// An alias depends only on the schema, so it is the same from run to run.
fn aliases(properties: &Object) -> Vec<Alias> {
    let mut aliases: Vec<Alias> = Vec::new();
    for key in properties.keys().filter(|key| !is_plain(key, PUNCTUATION)) {
        let plain = key.replace(|c: char| !c.is_ascii_alphanumeric(), "_");
        // The proxy's own arguments begin with an underscore.
        let stem: String = plain.trim_matches('_').chars().take(LONGEST_STEM).collect();

        let mut taken = properties
            .keys()
            .chain(aliases.iter().map(|other| &other.alias));
        let alias = if stem.is_empty() || taken.any(|name| name.eq_ignore_ascii_case(&stem)) {
            format!("{stem}x{}", &crypto::sha256(key)[..8])
        } else {
            stem
        };
        aliases.push(Alias {
            key: key.clone(),
            alias,
        });
    }
    aliases
}

/// Renames such keys in a tool's input schema.
pub fn apply(schema: &mut Object) {
    let Some(Value::Object(properties)) = schema.get_mut("properties") else {
        return;
    };
    let aliases = aliases(properties);
    for Alias { key, alias } in &aliases {
        let mut property = properties.shift_remove(key).unwrap_or_default();
        if let Value::Object(keywords) = &mut property {
            let own = keywords.get("description").and_then(Value::as_str);
            let description = format!("Sent as {key}. {}", own.unwrap_or_default());
            keywords.insert("description".into(), description.trim_end().into());
        }
        properties.insert(alias.clone(), property);
    }

    let Some(Value::Array(required)) = schema.get_mut("required") else {
        return;
    };
    for name in required {
        if let Some(found) = aliases.iter().find(|found| *name == found.key) {
            *name = found.alias.as_str().into();
        }
    }
}

/// Gives a call's arguments the keys that the server's own definition of the tool has.
pub fn restore(tool: &Value, arguments: &mut Object) -> Result<()> {
    let Some(properties) = tool["inputSchema"]["properties"].as_object() else {
        return Ok(());
    };
    for Alias { key, alias } in aliases(properties) {
        let Some(value) = arguments.shift_remove(&alias) else {
            continue;
        };
        if arguments.get(&key).is_some_and(|other| *other != value) {
            return Err(Failure::params(format!(
                "{alias} and {key} are the same argument, so the call can be read two ways."
            )));
        }
        arguments.insert(key, value);
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::json;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]
        #[test]
        fn every_key_is_offered_plainly_and_comes_back(
            keys in prop::collection::btree_set("[@a._ å]{0,3}|@b{70}", 0..6),
        ) {
            let properties: Object = keys.iter().map(|key| (key.clone(), json!({"title": key}))).collect();
            let tool = json!({"inputSchema": {"properties": properties}});
            let mut schema = tool["inputSchema"].as_object().unwrap().clone();
            apply(&mut schema);

            let mut arguments = Object::new();
            for (offered, property) in schema["properties"].as_object().unwrap() {
                prop_assert!(is_plain(offered, PUNCTUATION));
                arguments.insert(offered.clone(), property["title"].clone());
            }
            restore(&tool, &mut arguments).unwrap();

            prop_assert_eq!(arguments.len(), keys.len());
            prop_assert!(arguments.iter().all(|(key, value)| value == key));
        }
    }
}
