//! The policy, the store and the events. On a server each caller has a view of them, under the caller's own name.

use std::{
    collections::{HashMap, VecDeque},
    sync::{Arc, Mutex},
    time::Duration,
};

use secrecy::ExposeSecret;

use super::{handover::InFlight, published::Publication, write::locks::Documents};
use crate::{
    error::{Code, Result},
    events::{telemetry::Telemetry, webhooks::Webhooks},
    journal::{Journal, WriteId},
    lookup::secrets::Secrets,
    policy::{Policy, Preset, file::Webhook, source},
    settings::{PresetChoice, Settings},
    system::sync::Held,
    upstream::Link,
    values::clock::{Timestamp, Uptime},
};

pub struct Installation {
    pub settings: Arc<Settings>,
    pub policy: source::Source,
    pub journal: Arc<Journal>,
    /// Set on a server, and with a shared database.
    pub publication: Option<Arc<Publication>>,
    pub telemetry: Telemetry,
    pub secrets: Secrets,
    pub(super) documents: Arc<Documents>,
    pub(super) in_flight: InFlight,
    /// The unknown writes whose journals this process is watching, each with the uptime of the last look.
    pub(super) watched: Arc<Mutex<HashMap<WriteId, Uptime>>>,
    /// Counts reads while the journal cannot.
    pub(super) recent_reads: Mutex<VecDeque<Timestamp>>,
    /// The policy under which the last call was made.
    last_policy: Mutex<Option<Arc<Policy>>>,
}

impl Installation {
    pub async fn start(settings: Arc<Settings>) -> Result<Self> {
        let journal = match &settings.database_url {
            Some(url) => Journal::in_database(url.expose_secret(), &settings.state)?,
            None => Journal::new(&settings.state),
        };
        let machine_policy = source::machine_path(std::env::consts::OS);
        let mut policy =
            source::Source::new(machine_policy, settings.policy.clone(), &settings.agent);
        if let Some(preset) = choose_preset(&settings, &journal).await {
            policy = policy.with_preset(preset, &settings.state);
        }

        let mut publication = None;
        if journal.is_shared() || settings.member.is_some() {
            let published = publication.insert(Publication::new(&settings));
            policy = policy.with_published(published.layer.clone());

            // A database that is down may come back. One that is another company's will not do.
            if let Err(failure) = published.refresh(&journal).await
                && failure.code == Code::ConfigInvalid
            {
                return Err(failure);
            }
        }

        Ok(Self {
            policy,
            journal,
            publication,
            telemetry: Telemetry::from_variables(&settings.given),
            secrets: Secrets::default(),
            documents: Arc::default(),
            in_flight: InFlight::default(),
            watched: Arc::default(),
            recent_reads: Mutex::default(),
            last_policy: Mutex::default(),
            settings,
        })
    }

    /// The same store and events, with the policy as it applies to the caller that these settings name.
    pub(super) fn for_member(&self, settings: Arc<Settings>) -> Self {
        let roles = settings
            .member
            .as_ref()
            .map_or(&[][..], |member| &member.roles);
        Self {
            policy: self.policy.for_member(&settings.agent, roles),
            journal: self.journal.clone(),
            publication: self.publication.clone(),
            telemetry: self.telemetry.clone(),
            secrets: Secrets::default(),
            documents: self.documents.clone(),
            in_flight: self.in_flight.clone(),
            watched: self.watched.clone(),
            recent_reads: Mutex::default(),
            last_policy: Mutex::default(),
            settings,
        }
    }

    pub(super) fn published_version(&self) -> Option<u32> {
        self.publication.as_ref()?.version()
    }

    pub async fn refresh_published(&self) -> Result<()> {
        match &self.publication {
            Some(publication) => publication.refresh(&self.journal).await,
            None => Ok(()),
        }
    }

    /// The policy, if the settings and the policy are good enough for anything to be sent.
    pub fn ready(&self) -> Result<Arc<Policy>> {
        self.settings.require_identity()?;
        self.policy.current().for_reads()
    }

    /// Journals an edit that is made while the proxy runs, without waiting for the next write.
    pub(super) async fn notice_change(&self, policy: &Arc<Policy>) {
        let last = self.last_policy.held().replace(policy.clone());
        let Some(last) = last.filter(|last| last.rules.id != policy.rules.id) else {
            return;
        };
        if policy.mask().is_empty() && !last.mask().is_empty() {
            self.secrets.forget();
        }

        let policy = policy.clone();
        let agent = self.settings.agent.clone();
        let noting = self
            .journal
            .write(move |tx| tx.note_policy(&agent, &policy.rules));
        if let Err(failure) = Box::pin(noting).await {
            tracing::warn!("The change of policy is not recorded yet. {failure}");
        }
    }

    /// A link that gives up a little before the call deadline, so that its own error is the one reported.
    pub fn link(&self) -> Link {
        let deadline = self.settings.call_deadline;
        let margin = (deadline / 5).min(Duration::from_secs(2));
        Link::new(deadline - margin)
    }

    /// The webhooks of the last policy that loaded.
    pub fn sinks(&self) -> Vec<Webhook> {
        self.policy.current().policy.unwrap_or_default().webhooks()
    }

    /// What delivers the outbox to those webhooks.
    pub fn webhooks(self: &Arc<Self>) -> Webhooks {
        let installation = self.clone();
        Webhooks {
            journal: self.journal.clone(),
            settings: self.settings.clone(),
            sinks: Box::new(move || installation.sinks()),
        }
    }
}

/// An update gives an installed bundle the form's new defaults. So `auto` must leave alone an installation that has
/// its own policy, only reads, or began to write before there were presets.
async fn choose_preset(settings: &Settings, journal: &Arc<Journal>) -> Option<Preset> {
    const BEFORE_PRESETS: &str = "0.1.0";

    match settings.preset {
        PresetChoice::None => return None,
        PresetChoice::Named(preset) => return Some(preset),
        PresetChoice::Auto => {}
    }
    let may_write = settings.may_write();
    if !may_write || settings.policy.is_some() {
        return None;
    }

    if journal.exists()
        && let Ok(Some(first)) = journal.read(|tx| tx.first_sent_write()).await
        && first.envelope.tool_version == BEFORE_PRESETS
    {
        return None;
    }
    Some(Preset::Careful)
}
