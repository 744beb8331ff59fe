//! `journal list`.

use serde_json::{Value, json};

use crate::{
    cli::{Context, output},
    error::Result,
    journal::{Tx, WriteId, company::callers, envelope::Status, query::Filter, writes::Write},
    values::clock::{Timestamp, parse_past},
};

const TABLE_COLUMNS: [&str; 6] = [
    "audit_log_offset",
    "started_at",
    "summary",
    "status",
    "code",
    "agent",
];

#[derive(clap::Args)]
pub struct Args {
    #[arg(long, ignore_case = true)]
    status: Option<Status>,
    /// An error code, such as EXCEEDS_BUDGET
    #[arg(long)]
    code: Option<String>,
    /// A tool's name, with * and ?
    #[arg(long)]
    tool: Option<String>,
    /// The agent that made the call
    #[arg(long, value_name = "AGENT")]
    by: Option<String>,
    /// An idempotency key
    #[arg(long)]
    key: Option<String>,
    /// Any text in the arguments, facts, reason or error
    #[arg(long, value_name = "TEXT")]
    search: Option<String>,
    /// A date, an instant, or a time ago such as 2h
    #[arg(long, value_parser = parse_past)]
    since: Option<Timestamp>,
    /// Likewise; not included
    #[arg(long, value_parser = parse_past)]
    until: Option<Timestamp>,
    /// How many to list; 0 for all
    #[arg(long, default_value_t = 100)]
    limit: u32,
    /// How many to skip
    #[arg(long, default_value_t = 0)]
    offset: u32,
    /// Only those before this entry number; unlike --offset, it is not shifted by new writes
    #[arg(long, value_name = "N")]
    before: Option<i64>,
}

impl Args {
    fn into_filter(self) -> Filter {
        Filter {
            status: self.status,
            code: self.code,
            tool: self.tool,
            agent: self.by,
            key: self.key,
            text: self.search,
            since: self.since,
            until: self.until,
            before: self.before.map(WriteId::from_first_entry),
            offset: self.offset.into(),
            limit: match self.limit {
                0 => Filter::NO_LIMIT,
                limit => limit.into(),
            },
        }
    }
}

pub async fn run(args: Args, context: &Context) -> Result<()> {
    let limit = args.limit as usize;
    let mut filter = args.into_filter();

    let journal = &context.proxy().await?.installation.journal;
    let reading = journal.read(move |tx| {
        if let Some(name) = &mut filter.agent
            && let Some(agent) = callers::known_by(tx, name)?
        {
            *name = agent;
        }
        with_summaries(tx, &filter)
    });
    let writes = reading.await?;

    let envelopes: Value = writes.iter().map(|write| json!(write.envelope)).collect();
    context
        .format
        .print_with_columns(&envelopes, &TABLE_COLUMNS);

    if writes.len() == limit
        && let Some(oldest) = writes.last()
    {
        output::tell(&format!(
            "There may be more: add --before {}.",
            oldest.number
        ));
    }
    Ok(())
}

/// Version 0.1.0 stored no summary.
fn with_summaries(tx: &Tx, filter: &Filter) -> Result<Vec<Write>> {
    let mut writes = tx.search(filter)?;
    for write in &mut writes {
        if write.envelope.summary.is_none() {
            write.envelope.summary = Some(tx.intent(write.number)?.summary(&write.envelope));
        }
    }
    Ok(writes)
}
