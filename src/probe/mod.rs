//! Tests, against a real company, what the facts, the read-back and the totals assume of Business Central.
//!
//! A finding is made of this program's own words, page numbers and error codes. It never quotes a record or a message,
//! so it can be passed on as it is.

mod clock;
pub mod draft;
mod errors;
mod lists;
mod pages;
pub mod promises;

use serde::Serialize;

use crate::{
    call::Proxy,
    error::{Code, Failure},
    lookup::Reader,
};

#[derive(Debug, Clone, Copy, PartialEq, PartialOrd, Eq, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Status {
    Holds,
    Untested,
    Fails,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Assumption {
    /// It can be listed, has the fields that the proxy reads, and can be filtered on those that it asks by.
    Page(u32),
    Filters,
    ChangeFilter,
    Select,
    Count,
    Paging,
    Etags,
    ErrorShapes,
    ServerClock,
    ChangeTimes,
    Draft,
}

impl Assumption {
    pub fn name(self) -> String {
        let name = match self {
            Self::Page(page) => {
                let words = crate::bc::pages::in_words(page).unwrap_or_default();
                return format!("page {page}, {words}");
            }
            Self::Filters => "filters",
            Self::ChangeFilter => "filter on time of change",
            Self::Select => "select",
            Self::Count => "count",
            Self::Paging => "paging",
            Self::Etags => "etags",
            Self::ErrorShapes => "error shapes",
            Self::ServerClock => "server's clock",
            Self::ChangeTimes => "times of change",
            Self::Draft => "a draft",
        };
        name.to_owned()
    }
}

pub struct Finding {
    pub assumption: Assumption,
    pub verdict: Verdict,
}

#[derive(Clone, Serialize)]
pub struct Verdict {
    pub status: Status,
    pub detail: String,
    /// What the user can do about it.
    pub change: Option<String>,
}

/// For behaviour that no setting changes.
const REPORT_IT: &str = "Save a report with --report, and attach it to a bug report.";

impl Verdict {
    fn holds(detail: impl Into<String>) -> Self {
        Self {
            status: Status::Holds,
            detail: detail.into(),
            change: None,
        }
    }

    fn untested(detail: impl Into<String>) -> Self {
        Self {
            status: Status::Untested,
            ..Self::holds(detail)
        }
    }

    fn fails(detail: impl Into<String>) -> Self {
        Self {
            status: Status::Fails,
            ..Self::holds(detail).change(REPORT_IT)
        }
    }

    fn change(self, change: impl Into<String>) -> Self {
        Self {
            change: Some(change.into()),
            ..self
        }
    }

    /// An outage says nothing of the assumption.
    fn of_failure(what: &str, failure: &Failure) -> Self {
        let codes = codes_of(failure);
        let is_passing =
            failure.retryable || matches!(failure.code, Code::SignInRequired | Code::Unauthorized);
        if is_passing {
            return Self::untested(format!("{what} got no answer ({codes})"))
                .change("Run it again later.");
        }
        Self::fails(format!("{what} failed ({codes})"))
    }
}

fn codes_of(failure: &Failure) -> String {
    const FAMILIES: [&str; 5] = [
        "BadRequest",
        "Application_",
        "Internal_",
        "Request_",
        "Auth",
    ];
    let is_plain = |code: &&str| {
        FAMILIES.iter().any(|family| code.starts_with(family))
            && code.chars().all(|c| c.is_ascii_alphabetic() || c == '_')
    };
    let bc_code = failure.details.get("bcCode").and_then(|code| code.as_str());
    match bc_code.filter(is_plain) {
        Some(bc_code) => format!("{}, {bc_code}", failure.code.name()),
        None => failure.code.name().to_owned(),
    }
}

/// Both sides say what was found. An `Err` ends the test early.
type Tested = Result<Verdict, Verdict>;

/// Hands over each finding as soon as it is made. It only reads.
pub async fn with_reads(proxy: &Proxy, mut found: impl FnMut(Finding)) {
    let mut report = |assumption, tested: Tested| {
        let (Ok(verdict) | Err(verdict)) = tested;
        found(Finding {
            assumption,
            verdict,
        });
    };

    let mut samples = pages::Samples::default();
    for expected in pages::EXPECTED {
        let tested = pages::test(&reader(proxy), expected, &mut samples).await;
        report(Assumption::Page(expected.page), tested);
    }

    let subject = lists::Subject::find(&reader(proxy), &samples).await;
    for assumption in [
        Assumption::Filters,
        Assumption::ChangeFilter,
        Assumption::Select,
        Assumption::Count,
        Assumption::Paging,
        Assumption::Etags,
        Assumption::ErrorShapes,
        Assumption::ChangeTimes,
    ] {
        let Some(subject) = &subject else {
            let why = "No list of vendors, customers, items or accounts has three records";
            report(assumption, Err(Verdict::untested(why)));
            continue;
        };

        let reader = reader(proxy);
        let tested = match assumption {
            Assumption::Filters => subject.filters(&reader).await,
            Assumption::ChangeFilter => subject.change_filter(&reader).await,
            Assumption::Select => subject.select(&reader).await,
            Assumption::Count => subject.count(&reader).await,
            Assumption::Paging => subject.paging(&reader).await,
            Assumption::Etags => subject.etags(),
            Assumption::ErrorShapes => errors::test(&reader, subject).await,
            _ => clock::change_times(proxy, &reader, subject).await,
        };
        report(assumption, tested);
    }
    report(Assumption::ServerClock, clock::server_clock(proxy));
}

/// Each test has a call's time for itself.
fn reader(proxy: &Proxy) -> Reader<'_> {
    Reader::without_call(proxy.lookup(), &proxy.link())
}
