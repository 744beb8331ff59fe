//! What every replica does by itself. Two that do the same at once do no harm.

use std::{sync::Arc, time::Duration};

use tokio::time::{Instant, sleep};

use super::Server;
use crate::{
    call::Proxy,
    error::Result,
    journal::{WriteId, company::expiring},
};

const LOOK_EVERY: Duration = Duration::from_secs(2);
const SETTLE_EVERY: Duration = Duration::from_secs(30);
const TIDY_EVERY: Duration = Duration::from_secs(60);

pub fn start(server: &Arc<Server>) {
    tokio::spawn(server.proxy.installation.webhooks().deliver_forever());
    tokio::spawn(settle_forever(server.proxy.clone()));
    tokio::spawn(tidy_forever(server.clone()));
    tokio::spawn(try_the_settings(server.clone()));
}

/// A wrong tenant, secret or company should show in the log, and not first to a user. The replica stays up, since
/// this may as well be an outage.
async fn try_the_settings(server: Arc<Server>) {
    let Some(tenant) = &server.identity.tenant else {
        return;
    };
    if let Err(failure) = tenant.fetch_first_keys().await {
        tracing::warn!("{} If Entra is up, check --tenant-id.", failure.message);
    }

    let proxy = &server.proxy;
    if let Err(failure) = proxy.caller.catalog.current(&proxy.link()).await {
        tracing::warn!("The application cannot reach Business Central. {failure}");
    }
}

/// Reads unknown writes back as the application: at once when there is a new one, such as a dead replica's, and then
/// from time to time.
async fn settle_forever(proxy: Arc<Proxy>) {
    let pause = SETTLE_EVERY.min(proxy.installation.settings.settle_time);
    let mut last_seen = Vec::new();
    let mut last_settled = Instant::now();

    loop {
        sleep(LOOK_EVERY).await;
        let Ok(unattended) = unattended_writes(&proxy).await else {
            continue;
        };
        let has_news = unattended.iter().any(|write| !last_seen.contains(write));
        last_seen = unattended;

        if has_news || last_settled.elapsed() > pause {
            if let Err(failure) = proxy.settle_once().await {
                tracing::debug!("{failure}");
            }
            last_settled = Instant::now();
        }
    }
}

/// It also brings the policy up to date, for the webhooks of a replica that no caller uses.
async fn unattended_writes(proxy: &Proxy) -> Result<Vec<WriteId>> {
    proxy.installation.refresh_published().await?;
    let journal = &proxy.installation.journal;
    let unknown = journal.read(|tx| tx.unknown_writes()).await?;
    Ok(unknown.iter().map(|write| write.number).collect())
}

async fn tidy_forever(server: Arc<Server>) {
    loop {
        sleep(TIDY_EVERY).await;
        server.members.forget_the_idle();
        server.rates.forget_the_quiet();
        let _ = server
            .proxy
            .installation
            .journal
            .write(expiring::remove_expired)
            .await;
        if let Some(tenant) = &server.identity.tenant {
            tenant.refresh_if_old().await;
        }
    }
}
