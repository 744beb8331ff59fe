//! The one record in which every write ends.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    bc::sentence,
    error::Code,
    journal::WriteId,
    settings::Settings,
    system::{crypto, user},
    values::{clock::Timestamp, text},
};

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Status {
    Succeeded,
    Failed,
    Unknown,
}

impl Status {
    pub fn name(self) -> &'static str {
        match self {
            Self::Succeeded => "succeeded",
            Self::Failed => "failed",
            Self::Unknown => "unknown",
        }
    }
}

/// The outcome of one write, refused ones and dry runs too.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Envelope {
    /// The envelope's format.
    pub version: String,
    pub invocation_id: String,
    pub tool_version: String,
    pub profile: Option<String>,
    pub environment: String,
    pub company: Option<String>,
    /// POST, PATCH, DELETE or BATCH_RUN; GET for a read made with `call`.
    pub method: String,
    /// The tool, or the action of a dynamic call.
    pub endpoint: String,
    pub resolved_url: String,
    pub record_id: Option<String>,
    pub dry_run: bool,
    pub status: Status,
    pub exit_code: u8,
    pub bc_correlation_id: Option<String>,
    /// The OpenTelemetry span's id.
    pub telemetry_event_id: Option<String>,
    /// The number of its first entry in the journal; null if the journal could not be written.
    #[schemars(with = "Option<i64>")]
    pub audit_log_offset: Option<WriteId>,
    pub started_at: String,
    pub duration_ms: u64,
    #[schemars(with = "Option<String>")]
    pub code: Option<Code>,
    /// True when this call sent nothing and repeats an earlier call's outcome.
    pub replayed: bool,
    pub idempotency_key: Option<String>,
    pub agent: String,
    /// What Business Central said went wrong after a write that nevertheless succeeded.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub warning: Option<String>,
    /// The write in one sentence, in the past tense once it has run.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub summary: Option<String>,
    /// Whose sign-in made the write.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub account: Option<String>,
    /// The computer's account under which the proxy ran.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub user: Option<String>,
    /// Who approved it, and where.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub approved_by: Option<String>,
    /// The id of the policy that judged it. The journal's entry with that id has the rules.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub policy: Option<String>,
}

impl Envelope {
    /// The envelope of a call that starts now.
    pub fn new(method: &str, endpoint: &str) -> Self {
        Self {
            version: "0.1".into(),
            invocation_id: crypto::new_id(),
            tool_version: crate::VERSION.into(),
            profile: None,
            environment: String::new(),
            company: None,
            method: method.into(),
            endpoint: endpoint.into(),
            resolved_url: String::new(),
            record_id: None,
            dry_run: false,
            status: Status::Unknown,
            exit_code: Code::OutcomeUnknown.exit(),
            bc_correlation_id: None,
            telemetry_event_id: None,
            audit_log_offset: None,
            started_at: Timestamp::now().iso(),
            duration_ms: 0,
            code: Some(Code::OutcomeUnknown),
            replayed: false,
            idempotency_key: None,
            agent: "default".into(),
            warning: None,
            summary: None,
            account: None,
            user: None,
            approved_by: None,
            policy: None,
        }
    }

    /// Fills in where the call goes, and who makes it.
    pub fn locate(&mut self, settings: &Settings) {
        self.profile = settings.given.get("profile").map(str::to_owned);
        self.environment = settings.environment.clone();
        self.company = settings.company.clone();
        self.resolved_url = settings.shown_endpoint().into();
        self.agent = settings.agent.clone();
        match &settings.member {
            Some(member) => self.account = Some(member.name.clone()),
            None => self.user = user::name(),
        }
    }

    /// The id of the batch run that it ends, if it ends one.
    pub fn run(&self) -> Option<&str> {
        if !self.is_batch_run() {
            return None;
        }
        self.record_id.as_deref()
    }

    pub(super) fn is_batch_run(&self) -> bool {
        self.method == "BATCH_RUN"
    }

    pub fn stop_clock(&mut self) {
        let started = Timestamp::parse_iso(&self.started_at).unwrap_or_default();
        self.duration_ms = u64::try_from(started.elapsed().as_millis()).unwrap_or(0);
    }

    /// The status and the exit code follow from the code, so the three cannot disagree.
    pub fn set_code(&mut self, code: Option<Code>) {
        self.status = match code {
            None => Status::Succeeded,
            Some(Code::OutcomeUnknown | Code::StillRunning) => Status::Unknown,
            Some(_) => Status::Failed,
        };
        self.code = code;
        self.exit_code = code.map_or(0, Code::exit);
        self.summary = self
            .summary
            .as_deref()
            .map(|summary| sentence::in_tense(summary, self.has_run()));
    }

    pub fn has_run(&self) -> bool {
        self.status == Status::Succeeded && !self.dry_run
    }

    /// A repeated call tells what the first one did.
    pub fn repeat(&mut self, first: &Envelope) {
        self.record_id = first.record_id.clone();
        self.warning = first.warning.clone();
        self.approved_by = first.approved_by.clone();
        self.summary = first.summary.clone().or(self.summary.take());
    }

    /// The names by which a freeze can single out the caller.
    pub fn caller_names(&self) -> Vec<String> {
        let names = [Some(&self.agent), self.account.as_ref(), self.user.as_ref()];
        let mut names: Vec<String> = names.into_iter().flatten().cloned().collect();

        // On a server, the ID that Entra shows for a person or an application.
        if let Some(("user" | "app", id)) = self.agent.split_once(':') {
            names.push(id.to_owned());
        }
        names
    }

    /// The envelope as one line for a person.
    pub fn receipt(&self) -> String {
        let outcome = self.outcome_in_words();
        let mut receipt = format!("Receipt: {} {} {outcome}", self.method, self.endpoint);

        if let Some(id) = &self.record_id {
            receipt += &format!(", record {id}");
        }
        if let Some(n) = self.audit_log_offset {
            receipt += &format!(", journal entry {n}");
        }
        receipt += &format!(", id {}", self.invocation_id);
        if let Some(summary) = &self.summary {
            let lead = if self.has_run() { "" } else { "Asked: " };
            receipt += &format!(". {lead}{summary}");
        }
        if let Some(warning) = &self.warning {
            receipt += &format!(". Warning: {}", text::clip(warning, 300));
        }
        text::printable(&receipt)
    }

    fn outcome_in_words(&self) -> String {
        match (self.status, self.code) {
            (Status::Succeeded, _) if self.dry_run => "dry run succeeded, nothing was sent".into(),
            (Status::Succeeded, _) if self.replayed => {
                "succeeded earlier (replayed, nothing was sent again)".into()
            }
            (status, Some(code)) => format!("{} ({})", status.name(), code.name()),
            (status, None) => status.name().into(),
        }
    }
}
