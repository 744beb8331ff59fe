//! `logout`.

use serde_json::json;

use super::Context;
use crate::error::Result;

pub async fn run(context: &Context) -> Result<()> {
    context.settings()?.require_identity()?;
    let was_signed_in = match context.remote() {
        Some(remote) => remote.auth.sign_out().await?,
        None => context.proxy().await?.caller.auth.sign_out().await?,
    };

    let sentence = if was_signed_in {
        "Signed out."
    } else {
        "No sign-in was saved for these settings."
    };
    let report = json!({"signedOut": was_signed_in});
    context.format.confirm(sentence, &report);
    Ok(())
}
