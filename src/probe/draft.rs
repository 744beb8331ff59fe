//! The one test that writes: a draft purchase invoice is made, found as a read-back would find it, and deleted. Both
//! writes pass the policy and the journal.

use std::sync::Arc;

use serde_json::{Value, json};

use super::{
    Assumption, Finding, Tested, Verdict,
    clock::{TOLERANCE, server_time},
    codes_of,
    lists::changed_at,
    reader,
};
use crate::{
    bc::{
        Effect,
        pages::{MODIFIED, PURCHASE_INVOICES, VENDORS},
        results,
    },
    call::{Call, Handover, Proxy, tools},
    error::{Code, Failure, Result},
    system::crypto,
    upstream::environments,
    values::{
        clock::Between,
        json::{self, Object},
    },
};

const CREATE: &str = "Create_PurchaseInvoice_PAG30042";
const DELETE: &str = "Delete_PurchaseInvoice_PAG30042";

/// The draft's vendor invoice number begins with this.
const MARK: &str = "PROXY-TEST-";

/// Business Central's own word counts. Only where it gives none does the name.
pub async fn require_sandbox(proxy: &Proxy) -> Result<()> {
    let is_named_so = json::fold(&proxy.installation.settings.environment).contains("sandbox");
    let message = match environments::is_sandbox(&proxy.caller.upstream, &proxy.link()).await {
        Some(true) => return Ok(()),
        None if is_named_so || proxy.installation.settings.sandbox => return Ok(()),
        Some(false) => "--try-write is refused: this is a production environment.",
        None => "--try-write is refused: nothing shows that this environment is a sandbox.",
    };
    Err(Failure::new(Code::AccessDenied, message)
        .action("Name a sandbox environment with --environment, or leave --try-write out."))
}

pub async fn test(proxy: &Arc<Proxy>) -> Finding {
    let (Ok(verdict) | Err(verdict)) = create_and_delete(proxy).await;
    Finding {
        assumption: Assumption::Draft,
        verdict,
    }
}

async fn create_and_delete(proxy: &Arc<Proxy>) -> Tested {
    require_both_writes(proxy)?;
    let vendor = unblocked_vendor(proxy).await?;

    let before = server_time(proxy);
    let header = json!({
        "vendorNumber": vendor,
        "vendorInvoiceNumber": format!("{MARK}{}", crypto::random_hex::<4>()).to_uppercase(),
    });
    let created = write(proxy, CREATE, header).await;
    let created = created.map_err(|failure| refused("Creating it", &failure))?;

    let draft = json::into_object(results::data(&created).unwrap_or_default());
    let Some(id) = json::field_text(&draft, "id") else {
        return Err(left_behind("The answer to the create has no id"));
    };
    let found = find_as_read_back_would(proxy, &id, before).await;

    if let Err(failure) = write(proxy, DELETE, json!({"id": id})).await {
        let codes = codes_of(&failure);
        return Err(left_behind(&format!("Deleting it failed ({codes})")));
    }
    let reader = reader(proxy);
    match reader.one(PURCHASE_INVOICES, "id", &id, None).await {
        Ok(None) => found,
        Ok(Some(_)) => Err(left_behind("It is still listed after it was deleted")),
        Err(failure) => Err(Verdict::of_failure(
            "Looking for the deleted draft",
            &failure,
        )),
    }
}

/// A draft that could be made and not deleted would stay.
fn require_both_writes(proxy: &Proxy) -> Result<(), Verdict> {
    let settings = &proxy.installation.settings;
    let policy = proxy
        .ready()
        .map_err(|failure| refused("Reading the policy", &failure))?;
    let known = proxy.caller.catalog.known().unwrap_or_default();

    for (tool, effect) in [(CREATE, Effect::Create), (DELETE, Effect::Delete)] {
        let exists = known.get(tool).is_some() || tools::is_only_invokable(tool, &known);
        if !exists || settings.dry_run || !tools::offers(settings, &policy, tool, effect) {
            return Err(Verdict::untested(format!("{tool} is not allowed")).change(
                "Let the settings, the policy and the MCP configuration create and delete purchase \
                 invoices.",
            ));
        }
    }
    Ok(())
}

async fn unblocked_vendor(proxy: &Proxy) -> Result<String, Verdict> {
    let listed = reader(proxy).list_once(VENDORS, json!({"top": 20})).await;
    let vendors = listed.map_err(|failure| refused("Listing vendors", &failure))?;

    let is_open = |vendor: &&Object| {
        let blocked = json::field_text(vendor, "blocked").unwrap_or_default();
        !blocked.eq_ignore_ascii_case("all")
    };
    let vendor = vendors.records.iter().find(is_open);
    vendor
        .and_then(|vendor| json::field_text(vendor, "number"))
        .ok_or_else(|| Verdict::untested("There is no vendor to make a draft for"))
}

async fn find_as_read_back_would(proxy: &Proxy, id: &str, before: Option<Between>) -> Tested {
    let (Some(before), Some(after)) = (before, server_time(proxy)) else {
        return Err(Verdict::untested(
            "It was made and deleted, but the server does not tell its time",
        ));
    };

    let since = (before.earliest - TOLERANCE).to_jiff();
    let filter = format!("{MODIFIED} ge {since:.0}");
    let listed = reader(proxy)
        .list(PURCHASE_INVOICES, Some(filter), None)
        .await;
    let recent = listed.map_err(|failure| Verdict::of_failure("Reading it back", &failure))?;

    let draft = recent
        .iter()
        .find(|record| json::field_text(record, "id").as_deref() == Some(id));
    match draft.and_then(changed_at) {
        Some(changed) if changed <= after.latest + TOLERANCE => Ok(Verdict::holds(
            "It was made, found by its time of change, and deleted",
        )),
        _ => Err(Verdict::fails(
            "It was made and deleted, but its time of change was not the server's time",
        )),
    }
}

async fn write(proxy: &Arc<Proxy>, tool: &str, mut arguments: Value) -> Result<Value> {
    arguments["_reason"] = "doctor --try-write".into();
    arguments["_confirm"] = true.into();
    let call = Call::new(tool, json::into_object(arguments));

    let reply = proxy.call(&call, &proxy.waiter()).await;
    Handover::confirm(reply.handovers).await;
    reply.failure.map_or(Ok(reply.result), Err)
}

fn refused(what: &str, failure: &Failure) -> Verdict {
    if failure.code == Code::OutcomeUnknown {
        return left_behind("The answer to the create was lost");
    }
    Verdict::untested(format!("{what} was refused ({})", codes_of(failure)))
}

fn left_behind(detail: &str) -> Verdict {
    Verdict::fails(detail).change(format!(
        "Delete the draft purchase invoice whose vendor invoice number begins with {MARK}."
    ))
}
