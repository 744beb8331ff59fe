//! `doctor --deep`: prints what `probe` finds, and saves the report for a bug report.

use std::{path::Path, sync::Arc};

use serde_json::{Value, json};

use super::report::Report;
use crate::{
    bc,
    call::Proxy,
    cli::output::{Format, say, tell},
    error::{Code, Failure, Result},
    probe::{self, Finding, Status, promises},
    system::files,
    values::json,
};

#[derive(Clone, Copy, PartialEq)]
pub enum Depth {
    Reads,
    ReadsAndDraft,
}

pub struct Deep {
    findings: Vec<Finding>,
    promises: Vec<promises::Judged>,
    /// Such as `28.0.54016.0`.
    server_version: String,
    is_dynamic: bool,
}

pub async fn examine(proxy: &Arc<Proxy>, depth: Depth, format: Format) -> Result<Deep> {
    if proxy.installation.settings.company.is_none() {
        return Err(
            Failure::config("--deep examines one company.").action("Name it with --company.")
        );
    }
    if depth == Depth::ReadsAndDraft {
        probe::draft::require_sandbox(proxy).await?;
    }

    let is_table = format == Format::Table;
    let mut findings = Vec::new();
    let mut found = |finding: Finding| {
        if is_table {
            print_finding(&finding);
        }
        findings.push(finding);
    };
    if is_table {
        say("");
        say("Assumptions");
    }
    probe::with_reads(proxy, &mut found).await;
    if depth == Depth::ReadsAndDraft {
        found(probe::draft::test(proxy).await);
    }

    let promises = promises::judge(&findings);
    if is_table {
        say("");
        say("Promises");
        promises.iter().for_each(print_promise);
    }

    let health = proxy.caller.upstream.health();
    let mut server_version = json::display(&health.connection["server"]["version"]);
    server_version.retain(|c| c.is_ascii_digit() || c == '.');
    let tools = proxy.caller.catalog.known().unwrap_or_default();
    Ok(Deep {
        findings,
        promises,
        server_version,
        is_dynamic: tools.get(bc::INVOKE).is_some(),
    })
}

fn mark(status: Status) -> &'static str {
    match status {
        Status::Holds => "✓",
        Status::Untested => "?",
        Status::Fails => "✗",
    }
}

fn print_finding(
    Finding {
        assumption,
        verdict,
    }: &Finding,
) {
    let mark = mark(verdict.status);
    say(&format!("{mark} {}: {}", assumption.name(), verdict.detail));
    if let Some(change) = &verdict.change {
        say(&format!("    Fix: {change}"));
    }
}

fn print_promise(judged: &promises::Judged) {
    say(&format!("{} {}", mark(judged.status), judged.promise));
    let causes = judged.because_of.join("; ");
    match judged.status {
        Status::Holds => {}
        Status::Untested => say(&format!("    Not tested: {causes}.")),
        Status::Fails => say(&format!("    Because of {causes}: {}.", judged.otherwise)),
    }
}

impl Deep {
    pub fn failure(&self) -> Option<Failure> {
        let promises = self.promises.iter();
        let broken = promises
            .filter(|judged| judged.status == Status::Fails)
            .count();
        if broken == 0 {
            return None;
        }

        let all = self.promises.len();
        let message = format!("Promises that do not hold in this company: {broken} of {all}.");
        Some(Failure::new(Code::Failed, message).action(
            "Each failed assumption says what to change. A promise that you do not use needs none.",
        ))
    }

    pub fn assumptions(&self) -> Vec<Value> {
        let row = |finding: &Finding| {
            json!({
                "assumption": finding.assumption.name(),
                "status": finding.verdict.status,
                "detail": finding.verdict.detail,
                "change": finding.verdict.change,
            })
        };
        self.findings.iter().map(row).collect()
    }

    pub fn to_json(&self) -> Value {
        json!({
            "serverVersion": self.server_version,
            "mode": if self.is_dynamic { "dynamic" } else { "static" },
            "assumptions": self.assumptions(),
            "promises": self.promises,
        })
    }
}

/// The steps' own texts name the environment, the account and files, so only their outcomes are saved.
pub fn save_report(path: &Path, report: &Report, deep: Option<&Deep>) -> Result<()> {
    let checks: Vec<Value> = report.checks.iter().map(|check| check.outcome()).collect();
    let saved = json!({
        "version": crate::VERSION,
        "system": super::system(),
        "checks": checks,
        "deep": deep.map(Deep::to_json),
    });

    files::write_atomic(path, format!("{saved:#}\n").as_bytes())
        .map_err(|cause| Failure::file("write", path, cause))?;
    tell(&format!(
        "Wrote {}. It holds no business data, name or token.",
        path.display()
    ));
    Ok(())
}
