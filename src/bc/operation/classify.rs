//! From a tool call to an `Operation`. A call that can be read in two ways is refused.

use serde_json::Value;

use super::{Controls, Operation, ROUTING, flawed, is_parent_key};
use crate::{
    bc::{
        Effect, INVOKE, key_alias, list_arguments,
        name::{self, Name},
    },
    error::{Failure, Result},
    values::{
        json::{self, Object},
        text,
    },
};

const MAX_ACTION_NAME: usize = 512;

const LIST_ARGUMENTS: [&str; 11] = [
    "filter",
    "orderby",
    "select",
    "top",
    "skip",
    "resultformat",
    "_availablefields",
    "expand",
    "count",
    "company",
    "environmentname",
];

impl Operation {
    /// `definition` finds a tool in the server's list.
    pub fn classify<'a>(
        tool: &str,
        mut arguments: Object,
        definition: impl Fn(&str) -> Option<&'a Value>,
    ) -> Result<Self> {
        if let Some(listed) = definition(tool) {
            key_alias::restore(listed, &mut arguments)?;
        }
        refuse_repeated_names(&arguments)?;
        let mut controls = Controls::default();
        controls.take_from(&mut arguments)?;

        // The host may know the tool by a stand-in, and the definition has its real name.
        let tool = definition(tool)
            .and_then(|listed| listed["name"].as_str())
            .unwrap_or(tool);

        let mut action = tool.to_owned();
        let mut beside = None;
        if tool == INVOKE {
            let call = DynamicCall::parse(arguments)?;
            action = call.action;
            arguments = call.parameters;
            beside = Some(call.routing);
            controls.take_from(&mut arguments)?;
        }
        check_action_name(&action)?;

        let is_list = Name::parse(&action).is_some()
            && name::effect(&action, definition(&action)) == Effect::Read;
        if is_list {
            list_arguments::respell_standard(&mut arguments)?;
        }

        let listed = definition(&action).filter(|listed| listed["name"] == action.as_str());
        let effect = effect_of_call(&action, listed, &arguments);
        Ok(Self {
            action,
            effect,
            arguments,
            beside,
            controls,
        })
    }

    /// What a call looks like from its name alone. It is never sent: it gives a refusal its envelope.
    pub fn guess(tool: &str, arguments: &Object) -> Self {
        let action = match json::field_text(arguments, "ActionName") {
            Some(action) if tool == INVOKE => action,
            _ => tool.to_owned(),
        };

        let mut own_arguments: Object = arguments
            .iter()
            .filter(|(key, _)| key.starts_with('_'))
            .map(|(key, value)| (key.clone(), value.clone()))
            .collect();
        let mut controls = Controls::default();
        // The call is being refused anyway, so the controls before a faulty one are enough.
        let _ = controls.take_from(&mut own_arguments);

        Self {
            action: text::clip(&action, 200),
            effect: name::effect(&action, None),
            arguments: Object::new(),
            beside: None,
            controls,
        }
    }
}

fn check_action_name(action: &str) -> Result<()> {
    let is_plain = !action.is_empty()
        && action.len() <= MAX_ACTION_NAME
        && action.trim() == action
        && !action.contains(text::is_unseen);

    if !is_plain || action.eq_ignore_ascii_case(INVOKE) {
        return Err(Failure::params(format!(
            "{:?} is not a name that can be called here.",
            text::clip(action, 100)
        )));
    }
    Ok(())
}

fn effect_of_call(action: &str, definition: Option<&Value>, arguments: &Object) -> Effect {
    let effect = name::effect(action, definition);
    let is_named_as_list = effect == Effect::Read && Name::parse(action).is_some();
    let is_marked_read_only =
        definition.is_some_and(|tool| tool["annotations"]["readOnlyHint"] == true);

    // A list takes no key and no parameter, so this may be a procedure that is called List.
    if is_named_as_list
        && !is_marked_read_only
        && !arguments.keys().all(|key| is_list_argument(key))
    {
        return Effect::Action;
    }
    effect
}

fn is_list_argument(key: &str) -> bool {
    LIST_ARGUMENTS.contains(&json::fold(key).trim_start_matches('$')) || is_parent_key(key)
}

fn refuse_repeated_names(arguments: &Object) -> Result<()> {
    let Some(key) = json::duplicate_key(arguments) else {
        return Ok(());
    };
    Err(Failure::params(format!(
        "The argument {:?} is given twice in different spellings, so the call can be read two \
         ways.",
        text::clip(key, 100)
    )))
}

/// The arguments of `bc_actions_invoke`.
struct DynamicCall {
    action: String,
    parameters: Object,
    routing: Object,
}

impl DynamicCall {
    fn parse(mut arguments: Object) -> Result<Self> {
        let action = arguments.shift_remove("ActionName");
        let parameters = arguments.shift_remove("RequestParameters");

        let Some(Value::String(action)) = action else {
            return Err(Failure::params(
                "bc_actions_invoke needs ActionName, spelt just so, as a string.",
            ));
        };
        check_routing(&arguments)?;

        Ok(Self {
            action,
            parameters: parse_parameters(parameters)?,
            routing: arguments,
        })
    }
}

fn check_routing(routing: &Object) -> Result<()> {
    if let Some(stray) = routing.keys().find(|key| !ROUTING.contains(&key.as_str())) {
        return Err(Failure::params(format!(
            "bc_actions_invoke has no argument {:?}. The action's own arguments go inside \
             RequestParameters.",
            text::clip(stray, 100)
        )));
    }
    if routing
        .values()
        .any(|value| !value.is_string() && !value.is_null())
    {
        return Err(Failure::params(
            "company and environmentName must be strings.",
        ));
    }
    Ok(())
}

/// `RequestParameters` is JSON inside a string, but models also give the object itself.
fn parse_parameters(given: Option<Value>) -> Result<Object> {
    let parameters = match given {
        None | Some(Value::Null) => return Ok(Object::new()),
        Some(Value::String(text)) if text.trim().is_empty() => return Ok(Object::new()),
        Some(Value::String(text)) => {
            json::parse(&text).map_err(|flaw| flawed("RequestParameters", &flaw))?
        }
        Some(other) => other,
    };

    let Value::Object(parameters) = parameters else {
        return Err(Failure::params(
            "RequestParameters must hold a JSON object.",
        ));
    };
    refuse_repeated_names(&parameters)?;
    Ok(parameters)
}
