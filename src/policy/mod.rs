//! The policy: its file, its layers, and the verdict on a call. Only `source` does I/O, and nothing reads the clock.

mod access;
mod decide;
mod facts;
pub mod fields;
pub mod file;
pub mod keys;
mod layer;
mod lint;
pub mod listing;
mod need;
mod needs;
pub mod parse;
mod period;
mod presets;
pub mod source;
mod validate;
mod values;
mod verdict;
pub mod words;

use std::{collections::BTreeSet, time::Duration};

pub use decide::decide;
pub use facts::{Duplicate, Facts, History, Line, Outgoing, Party, ToParty};
pub use layer::Layer;
pub use need::Need;
pub use period::Period;
pub use presets::Preset;
pub use values::{Pattern, Word};
pub use verdict::{Decision, Quorum, Verdict, Violation};

use self::{
    file::{CustomPage, File, Webhook},
    listing::Rules,
};
use crate::values::json;

/// How long an approval waits for its write, unless `valid_for` says otherwise.
pub const USUAL_APPROVAL_LIFE: Duration = Duration::from_mins(15);

/// Every layer applies. With none, there is no policy.
#[derive(Debug, Default)]
pub struct Policy {
    pub layers: Vec<Layer>,
    /// Whether a rule reads facts for some agent, be it another.
    pub checks_documents: bool,
    /// Every rule of every file, those for other agents too.
    pub rules: Rules,
}

impl Policy {
    /// For an agent without roles.
    pub fn of(files: impl IntoIterator<Item = (String, File)>, agent: &str) -> Self {
        Self::for_caller(files, agent, &[])
    }

    /// The files from the highest down, then the caller's sections of each. Only the caller's own writes count towards
    /// a section's budgets, be it a role's.
    pub fn for_caller(
        files: impl IntoIterator<Item = (String, File)>,
        agent: &str,
        roles: &[String],
    ) -> Self {
        let agent = json::fold(agent);
        let mut layers = Vec::new();
        let mut sections = Vec::new();
        let mut checks_documents = false;
        let mut rules = Rules::default();

        for (name, mut file) in files {
            checks_documents |= file.checks_documents();
            rules.add(&name, &file);

            let mut own_sections = Vec::new();
            for (role, section) in std::mem::take(&mut file.roles) {
                if roles.iter().any(|own| json::fold(own) == json::fold(&role)) {
                    own_sections.push((format!("roles.{role}"), section));
                }
            }
            if let Some(section) = std::mem::take(&mut file.agents).remove(&agent) {
                own_sections.push((format!("agents.{agent}"), section));
            }

            for (key, mut section) in own_sections {
                inherit(&mut section, &file);
                sections.push(Layer {
                    name: format!("{name}, {key}"),
                    agent: Some(agent.clone()),
                    file: section,
                });
            }
            layers.push(Layer {
                name,
                agent: None,
                file,
            });
        }

        layers.extend(sections);
        let mut policy = Self {
            layers,
            checks_documents,
            rules,
        };
        let mask = policy.mask();
        policy.rules.redact(&mask);
        policy
    }

    pub fn files(&self) -> impl Iterator<Item = &File> {
        self.layers.iter().map(|layer| &layer.file)
    }

    pub fn webhooks(&self) -> Vec<Webhook> {
        self.files()
            .flat_map(|file| file.events.webhooks.clone())
            .collect()
    }

    /// How long an approval of this verdict lasts. No layer can lengthen what another one asks for.
    pub fn approval_life(&self, verdict: &Verdict, usual: Duration) -> Duration {
        let life_in = |layer: &Layer| {
            if let Some(valid_for) = &layer.file.approvals.valid_for {
                return Some(valid_for.value);
            }
            let mut violations = verdict.violations.iter();
            let asks = violations.any(|violation| violation.layer == layer.name);
            asks.then_some(usual)
        };
        let shortest = self.layers.iter().filter_map(life_in).min();
        shortest.unwrap_or(usual)
    }

    /// The highest layer's description of a custom page, with that layer's index.
    pub fn custom_page(&self, id: u32) -> Option<(usize, &CustomPage)> {
        self.files()
            .enumerate()
            .find_map(|(index, file)| Some((index, file.pages.iter().find(|page| page.id == id)?)))
    }

    /// The facts that some rule needs. Budgets need an amount only from a write that spends.
    pub fn needs(&self, spends: bool) -> BTreeSet<Need> {
        self.files().flat_map(|file| file.needs(spends)).collect()
    }
}

/// An agent's section takes from its file the settings that it does not give itself.
fn inherit(section: &mut File, file: &File) {
    if section.currency.is_none() {
        section.currency = file.currency.clone();
    }
    if section.timezone.is_none() {
        section.timezone = file.timezone.clone();
    }
    if section.on_unknown.is_none() {
        section.on_unknown = file.on_unknown;
    }
    if section.journals.trust_visible_lines.is_none() {
        section.journals.trust_visible_lines = file.journals.trust_visible_lines;
    }

    if section.limits.approve_drafts.is_none() {
        section.limits.approve_drafts = file.limits.approve_drafts;
    }
    if section.approvals.valid_for.is_none() {
        section.approvals.valid_for = file.approvals.valid_for.clone();
    }
    // A section's own limits can be split just as the file's can.
    if section.payables.split.is_none() && section.has_amount_to_split() {
        section.payables.split = file.payables.split;
    }

    // The file's rates convert to the file's currency, so they are of no use for another.
    let section_currency = section.currency.as_ref().map(|word| &word.value);
    let file_currency = file.currency.as_ref().map(|word| &word.value);
    if section_currency == file_currency {
        for (currency, rate) in &file.limits.rates {
            section
                .limits
                .rates
                .entry(currency.clone())
                .or_insert(rate.clone());
        }
    }
}
