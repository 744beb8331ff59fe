//! `policy replay`.

use std::path::PathBuf;

use serde_json::{Value, json};

use crate::{
    cli::{
        Context,
        output::{Format, tell},
    },
    error::{Failure, Result},
    review::replay::{self, Replay},
    system::files,
    values::clock::{Timestamp, parse_past},
};

const TABLE_COLUMNS: [&str; 6] = ["entry", "time", "summary", "was", "would_be", "reason"];

#[derive(clap::Args)]
pub struct Args {
    /// The draft. It takes the place of the --policy file, or with --database-url of the published policy
    file: PathBuf,
    /// A date, an instant, or a time ago such as 30d [default: the whole journal]
    #[arg(long, value_name = "DATE", value_parser = parse_past)]
    since: Option<Timestamp>,
}

pub async fn run(args: Args, context: &Context) -> Result<()> {
    let proxy = context.proxy().await?;
    let in_force = &proxy.installation.policy;
    let draft = if proxy.installation.journal.is_shared() {
        let text = files::read_text(&args.file)
            .map_err(|cause| Failure::file("read", &args.file, cause))?;
        in_force.with_published_draft(&text)
    } else {
        in_force.with_own_file(args.file)
    };
    let since = args.since.unwrap_or(Timestamp::MIN);
    let replay = replay::replay(proxy, &draft, since).await?;
    if context.format == Format::Json {
        context.format.print(&json!(replay));
    } else {
        print_rows(&replay, context.format);
    }
    Ok(())
}

fn print_rows(replay: &Replay, format: Format) {
    let rows = replay.differences.iter().chain(&replay.unknown);
    let rows: Value = rows.map(|row| json!(row)).collect();
    format.print_with_columns(&rows, &TABLE_COLUMNS);

    tell(&format!(
        "Of {} writes, {} would get another verdict, and {} cannot be judged in full.",
        replay.judged,
        replay.differences.len(),
        replay.unknown.len()
    ));
}
