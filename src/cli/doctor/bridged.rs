//! The steps for a proxy that is a bridge to a server.

use tokio::time::Instant;

use super::{
    SIGN_IN_TIMEOUT, network,
    report::{Report, Stop},
};
use crate::{cli::Context, host::bridge::Remote};

pub async fn examine(report: &mut Report, remote: &Remote, context: &Context) -> Result<(), Stop> {
    let settings = report.require("settings", context.settings())?;
    report.require("settings", settings.require_identity())?;
    report.pass("settings", "A bridge to a server");
    report.skip("policy", "It is the server's");
    report.skip("journal", "It is the server's");
    report.record("token store", remote.auth.check_store().await);

    network::examine(report, remote.url()).await?;
    report.require(
        "sign-in",
        remote.auth.token(Instant::now() + SIGN_IN_TIMEOUT).await,
    )?;
    report.pass("sign-in", "There is a token");

    let tool_count = report.require("routing", remote.count_tools().await)?;
    report.pass("routing", "The server takes it");
    report.pass("tool list", format!("{tool_count} tools"));
    report.skip("read", "Run doctor on the server");
    report.skip("rules", "Run doctor on the server");
    Ok(())
}
