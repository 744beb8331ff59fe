//! `login`.

use serde_json::json;

use super::{
    Context,
    output::{spin, tell},
    tools,
};
use crate::{
    auth::sign_in::{self, Step, Turn},
    call::Proxy,
    error::Result,
    values::json,
};

pub async fn run(context: &Context) -> Result<()> {
    let proxy = context.connected().await?;
    sign_in(proxy).await?;

    let account = proxy.caller.auth.status().await;
    let signed_in = match account["name"].as_str() {
        Some(name) => format!("Signed in as {name}."),
        None => "Signed in.".to_owned(),
    };

    let tool_count = match tools::fetch(proxy).await {
        Ok(tools) => tools.all.len(),
        Err(failure) => {
            // The user should know that the sign-in itself worked.
            tell(&signed_in);
            return Err(failure);
        }
    };

    let note = json::display(&account["tokenStoreNote"]);
    let sentence = format!("{signed_in} {tool_count} tools are cached. {note}");
    let report = json!({"account": account, "tools": tool_count});
    context.format.confirm(&sentence, &report);
    Ok(())
}

/// Signs in anew, telling the user what to do.
pub async fn sign_in(proxy: &Proxy) -> Result<()> {
    let auth = &proxy.caller.auth;
    if !auth.is_interactive() {
        auth.token(proxy.link().deadline).await?;
        return Ok(());
    }

    let mut steps = auth.sign_in(Turn::Own);
    let mut step = spin("Starting the sign-in", sign_in::started(&mut steps)).await;

    // A browser that does not come back is followed by a second prompt, with a code.
    while let Step::Waiting(prompt) = step {
        tell(&prompt.instruction());
        let changed = spin("Waiting for you to sign in", steps.changed()).await;
        if changed.is_err() {
            break;
        }
        step = steps.borrow_and_update().clone();
    }
    sign_in::finished(&mut steps).await
}
