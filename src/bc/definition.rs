//! A tool's definition as hosts get it. Hosts drop the whole list for one tool they dislike, so each is mended.

use serde_json::{Value, json};

use super::{Effect, INVOKE, key_alias};
use crate::{
    system::crypto,
    values::json::{self, Object},
};

const MAX_NAME: usize = 64;

/// What the policy adds to a tool.
#[derive(Default)]
pub struct Demands {
    pub confirm: bool,
    pub reason: bool,
    pub max_top: Option<u64>,
}

pub(super) fn is_plain(name: &str, extra: &str) -> bool {
    (1..=MAX_NAME).contains(&name.len())
        && name
            .chars()
            .all(|c| c.is_ascii_alphanumeric() || extra.contains(c))
}

/// The name itself if every host takes it; else a stand-in that stays the same from run to run.
pub fn host_name(name: &str) -> String {
    if is_plain(name, "_-") && !name.starts_with("bc_proxy_") {
        return name.to_owned();
    }
    let stem: String = name
        .chars()
        .map(|c| if c.is_ascii_alphanumeric() { c } else { '_' })
        .take(MAX_NAME - 9)
        .collect();
    // The prefix is for the proxy's own tools.
    format!("{stem}_{}", &crypto::sha256(name)[..8]).replacen("bc_proxy_", "bc-proxy_", 1)
}

pub fn for_host(tool: &Value, effect: Effect, demands: &Demands) -> Value {
    let mut tool = json::into_object(tool.clone());
    let name = tool.get("name").map(json::display).unwrap_or_default();
    tool.insert("name".into(), host_name(&name).into());
    drop_malformed_fields(&mut tool);
    mend_root(json::child(&mut tool, "inputSchema"));

    if effect.is_write() {
        let schema = json::child(&mut tool, "inputSchema");
        add_controls(json::child(schema, "properties"), demands);
        describe_write(&mut tool, &name, effect);
        remove_output_schema(&mut tool);
    } else {
        describe_read(&mut tool, &name, demands);
    }
    tool.into()
}

/// The official clients throw on a success that lacks what the schema promises. A dry run, a write that was read back,
/// and a result that was cut or redacted can all lack it.
pub fn remove_output_schema(tool: &mut Object) {
    tool.shift_remove("outputSchema");
}

/// Gives a mended tool the server's own annotations back.
pub fn restore_annotations(mended: &mut Value, original: &Value) {
    let Value::Object(tool) = mended else { return };
    tool.insert("annotations".into(), original["annotations"].clone());
    drop_malformed_fields(tool);
}

fn drop_malformed_fields(tool: &mut Object) {
    tool.retain(|key, value| match key.as_str() {
        "title" | "description" => value.is_string(),
        "annotations" | "_meta" | "execution" => value.is_object(),
        "outputSchema" => value["type"] == "object",
        "icons" => value.is_array(),
        _ => true,
    });

    if let Some(Value::Object(annotations)) = tool.get_mut("annotations") {
        annotations.retain(|key, value| {
            if key == "title" {
                value.is_string()
            } else {
                !key.ends_with("Hint") || value.is_boolean()
            }
        });
    }
}

fn describe_read(tool: &mut Object, name: &str, demands: &Demands) {
    if let Some(limit) = demands.max_top {
        limit_top(&mut tool["inputSchema"], limit);
    }

    if super::name::is_business_central(name) {
        let annotations = json::child(tool, "annotations");
        annotations.insert("readOnlyHint".into(), true.into());
        annotations.insert("destructiveHint".into(), false.into());
    }
}

pub fn limit_top(schema: &mut Value, limit: u64) {
    let Some(Value::Object(top)) = schema.pointer_mut("/properties/top") else {
        return;
    };
    let own_limit = top.get("maximum").and_then(Value::as_u64);
    let maximum = own_limit.map_or(limit, |own| own.min(limit));
    top.insert("maximum".into(), maximum.into());
}

fn mend_root(schema: &mut Object) {
    schema.insert("type".into(), "object".into());

    key_alias::apply(schema);
    if schema.contains_key("properties") {
        let properties = json::child(schema, "properties");
        properties.values_mut().for_each(mend);
    }

    let properties = schema.get("properties").cloned().unwrap_or_default();
    if let Some(Value::Array(required)) = schema.get_mut("required") {
        required.retain(|name| {
            name.as_str()
                .is_some_and(|name| properties.get(name).is_some())
        });
    } else {
        schema.shift_remove("required");
    }
}

fn mend(schema: &mut Value) {
    const TYPES: [&str; 7] = [
        "string", "number", "integer", "boolean", "array", "object", "null",
    ];
    let Value::Object(keywords) = schema else {
        *schema = json!({});
        return;
    };

    keywords.retain(|key, value| match key.as_str() {
        "type" => value.is_array() || value.as_str().is_some_and(|kind| TYPES.contains(&kind)),
        "required" | "enum" => value.is_array(),
        "description" => value.is_string(),
        _ => true,
    });
    if keywords.get("type").is_some_and(|kind| kind == "array")
        && !keywords.contains_key("prefixItems")
    {
        let items = keywords.entry("items").or_insert(json!({}));
        if !items.is_array() {
            mend(items);
        }
    }

    if let Some(Value::Object(properties)) = keywords.get_mut("properties") {
        properties.values_mut().for_each(mend);
    }
}

/// These stand on every write tool, so they are explained once, in the instructions and on `bc_proxy_batch`.
fn add_controls(properties: &mut Object, demands: &Demands) {
    let key = json!({"type": "string", "description": "Same on a retry."});
    let mut reason = json!({"type": "string"});
    if demands.reason {
        reason["description"] = "The policy requires it.".into();
    }

    properties.insert("_idempotencyKey".into(), key);
    properties.insert("_dryRun".into(), json!({"type": "boolean"}));
    properties.insert("_reason".into(), reason);
    properties.insert("_repeatOf".into(), json!({"type": "string"}));
    if demands.confirm {
        let description = "The policy asks for true here, once the user has confirmed the change.";
        properties.insert(
            "_confirm".into(),
            json!({"type": "boolean", "description": description}),
        );
    }
}

/// For a host that does not show the model the instructions: what matters most is said on each write tool.
pub fn explain_controls(tool: &mut Value) {
    const EXPLANATIONS: [(&str, &str); 2] = [
        (
            "_idempotencyKey",
            "Unique, but the same on a retry. After an error, follow its requiredAction.",
        ),
        ("_repeatOf", "Never for a retry."),
    ];
    for (name, explanation) in EXPLANATIONS {
        if let Some(Value::Object(control)) =
            tool.pointer_mut(&format!("/inputSchema/properties/{name}"))
        {
            control.insert("description".into(), explanation.into());
        }
    }
}

fn describe_write(tool: &mut Object, name: &str, effect: Effect) {
    let is_business_central = super::name::is_business_central(name);
    let warning = if name == INVOKE {
        "Changes data unless the action is a List."
    } else if is_business_central {
        "Changes data in Business Central."
    } else {
        "May change data."
    };

    let own_description = tool.get("description").and_then(Value::as_str);
    let description = format!("{warning} {}", own_description.unwrap_or_default());
    tool.insert("description".into(), description.trim_end().into());

    let annotations = json::child(tool, "annotations");
    annotations.insert("readOnlyHint".into(), false.into());
    if is_business_central {
        annotations.insert("destructiveHint".into(), (effect != Effect::Create).into());
        annotations.insert("idempotentHint".into(), false.into());
    }
}
