//! The rules that a call breaks, and the one error that reports them all.

use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::{
    error::{Code, Failure},
    values::text,
};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Violation {
    pub rule: String,
    pub code: Code,
    pub message: String,
    pub layer: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub retry_after: Option<u64>,
    /// What a check has found, if that only asks for approval.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub finding: Option<Code>,
}

#[derive(Debug, Clone, Default)]
pub struct Verdict {
    pub violations: Vec<Violation>,
    /// Every rule that was looked at, as `(layer, rule)`.
    pub checked: Vec<(String, String)>,
    /// The highest tier that the amount passes, of each layer that has tiers.
    pub quorums: Vec<Quorum>,
}

/// So many different people, each with one of these roles.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Quorum {
    pub roles: Vec<String>,
    pub count: u32,
}

impl From<&super::file::Tier> for Quorum {
    fn from(tier: &super::file::Tier) -> Self {
        Self {
            roles: tier.roles.iter().map(|role| role.text.clone()).collect(),
            count: tier.count,
        }
    }
}

impl Quorum {
    pub fn one_approver() -> Self {
        Self {
            roles: vec!["Approver".into()],
            count: 1,
        }
    }

    /// "2 people with the role Controller"
    pub fn in_words(quorums: &[Quorum]) -> String {
        let one_in_words = |quorum: &Quorum| {
            let people = if quorum.count == 1 {
                "person"
            } else {
                "people"
            };
            format!(
                "{} {people} with the role {}",
                quorum.count,
                quorum.roles.join(" or ")
            )
        };
        quorums
            .iter()
            .map(one_in_words)
            .collect::<Vec<_>>()
            .join(", and ")
    }
}

/// From the least to the most final.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Decision {
    Allow,
    Approve,
    Block,
}

impl Decision {
    pub fn name(self) -> &'static str {
        match self {
            Decision::Allow => "allow",
            Decision::Approve => "approve",
            Decision::Block => "block",
        }
    }
}

impl Verdict {
    pub fn decision(&self) -> Decision {
        let each = self.violations.iter().map(|violation| {
            if violation.code == Code::ApprovalRequired {
                Decision::Approve
            } else {
                Decision::Block
            }
        });
        each.max().unwrap_or(Decision::Allow)
    }

    /// Each rule once, whichever layers have it.
    pub fn rules_checked(&self) -> Vec<String> {
        let mut rules = Vec::new();
        for (_, rule) in &self.checked {
            if !rules.contains(rule) {
                rules.push(rule.clone());
            }
        }
        rules
    }

    /// The error takes the code of the violation that is hardest to get past.
    pub fn failure(&self) -> Option<Failure> {
        let mut ranked: Vec<&Violation> = self.violations.iter().collect();
        ranked.sort_by_key(|violation| Obstacle::of(violation.code));
        let code = ranked.first()?.code;

        // That a person must approve is not worth saying while an approval could not help.
        let approval_could_help = Obstacle::of(code) >= Obstacle::Flow;
        let mut messages: Vec<&str> = Vec::new();
        for violation in &ranked {
            let is_worth_saying = violation.code != Code::ApprovalRequired || approval_could_help;
            if is_worth_saying && !messages.contains(&violation.message.as_str()) {
                messages.push(&violation.message);
            }
        }

        let wait = if code.category() == "limit" {
            ranked
                .iter()
                .filter_map(|violation| violation.retry_after)
                .max()
        } else {
            None
        };

        let failure = Failure::new(code, text::clip(&messages.join(" "), 4000))
            .retry_after(wait)
            .detail("violations", json!(ranked));
        Some(failure)
    }
}

/// The kinds of violation, from the hardest to get past to the easiest.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Obstacle {
    Forbidden,
    UnknownFacts,
    Limit,
    /// The call lacks something that the agent can add, such as a reason.
    Flow,
    Approval,
}

impl Obstacle {
    fn of(code: Code) -> Self {
        match (code, code.category()) {
            (Code::ApprovalRequired, _) => Obstacle::Approval,
            (Code::FactsUnavailable, _) => Obstacle::UnknownFacts,
            (_, "flow") => Obstacle::Flow,
            (_, "limit") => Obstacle::Limit,
            _ => Obstacle::Forbidden,
        }
    }
}

/// Collects one layer's findings.
pub struct Findings<'a> {
    pub verdict: &'a mut Verdict,
    pub layer: &'a super::Layer,
}

impl Findings<'_> {
    /// Records that the rule was checked.
    pub fn look_at(&mut self, rule: &str) {
        let entry = (self.layer.name.clone(), rule.to_owned());
        if !self.verdict.checked.contains(&entry) {
            self.verdict.checked.push(entry);
        }
    }

    pub fn add(&mut self, rule: &str, code: Code, message: String) {
        self.add_waiting(rule, code, message, None);
    }

    /// Adds a violation that may pass by itself after `retry_after` seconds.
    pub fn add_waiting(
        &mut self,
        rule: &str,
        code: Code,
        message: String,
        retry_after: Option<u64>,
    ) {
        self.push(Violation {
            rule: rule.into(),
            code,
            message,
            layer: self.layer.name.clone(),
            retry_after,
            finding: None,
        });
    }

    /// Adds what a check has found, for a person to decide on.
    pub fn ask_about(&mut self, rule: &str, finding: Code, message: String) {
        self.push(Violation {
            rule: rule.into(),
            code: Code::ApprovalRequired,
            message,
            layer: self.layer.name.clone(),
            retry_after: None,
            finding: Some(finding),
        });
    }

    /// Of the violations from this index on, keeps only those that refuse.
    pub fn drop_approvals_from(&mut self, index: usize) {
        let mut later = self.verdict.violations.split_off(index);
        later.retain(|violation| violation.code != Code::ApprovalRequired);
        self.verdict.violations.extend(later);
    }

    fn push(&mut self, violation: Violation) {
        self.look_at(&violation.rule);
        if !self.verdict.violations.contains(&violation) {
            self.verdict.violations.push(violation);
        }
    }

    /// Records the rule, and a violation if it is broken.
    pub fn test(&mut self, rule: &str, broken: bool, code: Code, message: impl FnOnce() -> String) {
        if broken {
            self.add(rule, code, message())
        } else {
            self.look_at(rule)
        }
    }
}
