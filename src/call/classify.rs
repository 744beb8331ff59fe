//! The second stage: a call is given one reading, which every later stage goes by.

use std::{sync::Arc, time::Duration};

use super::{Call, Caller, Installation, companies::route, tools};
use crate::{
    bc::{Effect, Operation, key_alias, list_arguments, name},
    error::{Code, Result},
    lookup::Lookup,
    policy::{Policy, fields},
    upstream::{
        Link,
        catalog::{Catalog, Tools},
    },
    values::json::Object,
};

/// How long a call waits for a fresh list before it goes by an old one.
const OLD_LIST_PATIENCE: Duration = Duration::from_secs(10);

pub(super) struct Classified {
    pub operation: Operation,
    /// The policy that the call goes on under, or why it is refused.
    pub policy: Result<Arc<Policy>>,
}

/// A call that is refused here is still given a likely reading, so that a refused write gets its envelope.
pub(super) async fn or_guess(
    installation: &Installation,
    caller: &Caller,
    call: &Call,
    link: &Link,
) -> Classified {
    let refused = |refusal| Classified {
        operation: Operation::guess(&call.tool, &call.arguments),
        policy: Err(refusal),
    };

    if let Some(refusal) = &call.refusal {
        return refused(refusal.clone());
    }
    let policy = match installation.ready() {
        Ok(policy) => policy,
        Err(refusal) => return refused(refusal),
    };
    match classify(caller.lookup(installation), &policy, call, link).await {
        Ok(operation) => Classified {
            operation,
            policy: Ok(policy),
        },
        Err(refusal) => refused(refusal),
    }
}

pub async fn classify(
    lookup: Lookup<'_>,
    policy: &Policy,
    call: &Call,
    link: &Link,
) -> Result<Operation> {
    let tools = tool_list(lookup.catalog, &call.tool, link).await?;
    let mut operation =
        Operation::classify(&call.tool, call.arguments.clone(), |name| tools.get(name))?;

    if !operation.is_dynamic() && tools::is_only_invokable(&operation.action, &tools) {
        let mut beside = Object::new();
        if lookup.settings.company.is_none() {
            let company = operation.arguments.shift_remove_entry("company");
            beside.extend(company);
        }
        operation.beside = Some(beside);
    }

    if policy.files().any(|file| !file.fields.untrusted.is_empty()) {
        for value in operation.arguments.values_mut() {
            fields::unwrap_untrusted(value);
        }
    }

    route::refuse_misplaced(lookup, &operation, link).await?;
    fit_list_arguments(lookup, policy, &mut operation, link).await?;

    // A list's `$filter` has just been respelt as `filter`, which is also its alias.
    if let Some(tool) = tools.get(&operation.action) {
        key_alias::restore(tool, &mut operation.arguments)?;
    }
    Ok(operation)
}

/// Business Central's names tell their effect. For any other tool only the list can, so it must be a current one.
async fn tool_list(catalog: &Arc<Catalog>, tool: &str, link: &Link) -> Result<Arc<Tools>> {
    let known = catalog.known();
    if name::is_business_central(tool) {
        return Ok(known.unwrap_or_default());
    }
    let Some(old) = known else {
        return catalog.current(link).await;
    };

    let impatient = link.clone().within(OLD_LIST_PATIENCE);
    Ok(catalog.current(&impatient).await.unwrap_or(old))
}

/// Only a list with an unusual argument needs its schema, which in dynamic mode costs a request.
async fn fit_list_arguments(
    lookup: Lookup<'_>,
    policy: &Policy,
    operation: &mut Operation,
    link: &Link,
) -> Result<()> {
    let Some(name) = name::Name::parse(&operation.action) else {
        return Ok(());
    };
    let parent_key = name.parent_key();
    let is_usual =
        |key: &String| list_arguments::is_standard(key) || Some(key) == parent_key.as_ref();
    if !operation.may_read() || operation.arguments.keys().all(is_usual) {
        return Ok(());
    }

    // The refusal of a tool that is not offered must not tell of its schema.
    if !tools::offers(lookup.settings, policy, &operation.action, Effect::Read) {
        return Ok(());
    }
    let schema = match tools::schema(lookup, operation, link).await {
        Ok(schema) => schema,
        Err(failure) if failure.code == Code::NotFound => return Ok(()),
        Err(failure) => return Err(failure),
    };
    list_arguments::fit(&schema, &mut operation.arguments)?;

    // It was taken for an action only because of arguments that have now gone or been respelt.
    let tools = lookup.catalog.known().unwrap_or_default();
    if operation.arguments.keys().all(is_usual) {
        operation.effect = name::effect(&operation.action, tools.get(&operation.action));
    }
    Ok(())
}
