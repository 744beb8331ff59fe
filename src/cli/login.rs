//! `login`.

use std::sync::Arc;

use serde_json::json;
use tokio::time::Instant;

use super::{
    Context,
    output::{spin, tell},
    tools,
};
use crate::{
    auth::{
        Auth,
        sign_in::{self, Step, Turn},
    },
    call::Proxy,
    error::Result,
    host::bridge::Remote,
    values::json,
};

pub async fn run(context: &Context) -> Result<()> {
    if let Some(remote) = context.remote() {
        return to_server(&remote, context).await;
    }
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

async fn to_server(remote: &Remote, context: &Context) -> Result<()> {
    let settings = context.settings()?;
    settings.require_identity()?;
    sign_in_by(&remote.auth, Instant::now() + settings.call_deadline).await?;

    let tool_count = remote.count_tools().await?;
    let report = json!({"account": remote.auth.status().await, "tools": tool_count});
    context.format.confirm(
        &format!("Signed in. The server offers {tool_count} tools."),
        &report,
    );
    Ok(())
}

/// Signs in anew, telling the user what to do.
pub async fn sign_in(proxy: &Proxy) -> Result<()> {
    sign_in_by(&proxy.caller.auth, proxy.link().deadline).await
}

/// The deadline is for a sign-in that needs no person.
async fn sign_in_by(auth: &Arc<Auth>, deadline: Instant) -> Result<()> {
    if !auth.is_interactive() {
        auth.token(deadline).await?;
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
