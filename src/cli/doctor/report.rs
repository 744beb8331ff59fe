//! What `doctor` has found so far.

use serde::Serialize;

use crate::{
    cli::output::{Format, say},
    error::{Code, Failure, Result},
};

/// Every report lists all of these, in this order.
const STEPS: [&str; 13] = [
    "settings",
    "policy",
    "journal",
    "token store",
    "proxy",
    "tls",
    "clock",
    "sign-in",
    "routing",
    "tool list",
    "read",
    "rules",
    "hosts",
];

#[derive(Serialize)]
pub struct Check {
    name: &'static str,
    status: Status,
    pub detail: String,
    code: Option<Code>,
    pub fix: Option<String>,
}

#[derive(Serialize)]
#[serde(rename_all = "lowercase")]
enum Status {
    Ok,
    Warning,
    Failed,
    Skipped,
}

impl Check {
    fn new(name: &'static str, status: Status, detail: impl Into<String>) -> Self {
        Self {
            name,
            status,
            detail: detail.into(),
            code: None,
            fix: None,
        }
    }

    /// Without its texts.
    pub fn outcome(&self) -> serde_json::Value {
        serde_json::json!({"name": self.name, "status": self.status, "code": self.code})
    }

    fn print(&self) {
        let mark = match self.status {
            Status::Ok => "✓",
            Status::Warning => "!",
            Status::Failed => "✗",
            Status::Skipped => "-",
        };
        say(&format!("{mark} {:<12} {}", self.name, self.detail));
        if let Some(fix) = &self.fix {
            say(&format!("  {:<12} Fix: {fix}", ""));
        }
    }
}

/// The remaining steps cannot be tried.
pub struct Stop;

pub struct Report {
    pub checks: Vec<Check>,
    pub first_failure: Option<Failure>,
    prints_each_step: bool,
}

impl Report {
    pub fn new(format: Format) -> Self {
        Self {
            checks: Vec::new(),
            first_failure: None,
            prints_each_step: format == Format::Table,
        }
    }

    pub fn pass(&mut self, step: &'static str, detail: impl Into<String>) {
        self.add(Check::new(step, Status::Ok, detail));
    }

    /// Something works, but not as it was meant to.
    pub fn warn(&mut self, step: &'static str, detail: impl Into<String>) {
        self.add(Check::new(step, Status::Warning, detail));
    }

    pub fn skip(&mut self, step: &'static str, why: &str) {
        self.add(Check::new(step, Status::Skipped, why));
    }

    pub fn fail(&mut self, step: &'static str, failure: Failure) {
        self.add(Check {
            code: Some(failure.code),
            fix: Some(failure.required_action()),
            ..Check::new(step, Status::Failed, failure.message.clone())
        });
        self.first_failure.get_or_insert(failure);
    }

    /// Records a step that the later ones can do without.
    pub fn record(&mut self, step: &'static str, outcome: Result<impl Into<String>>) {
        match outcome {
            Ok(detail) => self.pass(step, detail),
            Err(failure) => self.fail(step, failure),
        }
    }

    /// Records the failure of a step that the later ones need. If it worked, the caller gets its
    /// result, and records it with `pass`.
    pub fn require<T>(&mut self, step: &'static str, outcome: Result<T>) -> Result<T, Stop> {
        match outcome {
            Ok(value) => Ok(value),
            Err(failure) => {
                self.fail(step, failure);
                Err(Stop)
            }
        }
    }

    pub fn has_passed(&self, step: &str) -> bool {
        let mut checks = self.checks.iter();
        checks.any(|check| check.name == step && matches!(check.status, Status::Ok))
    }

    pub fn skip_the_rest(&mut self) {
        let why = if self.first_failure.is_some() {
            "Not tried"
        } else {
            "The server has no list to try"
        };
        // The last step needs none of the others.
        for step in &STEPS[self.checks.len()..STEPS.len() - 1] {
            self.skip(step, why);
        }
    }

    fn add(&mut self, check: Check) {
        if self.prints_each_step {
            check.print();
        }
        self.checks.push(check);
    }
}
