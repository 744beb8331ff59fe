//! `batch run --rows`.

use std::{
    fs::File,
    io::IsTerminal,
    path::{Path, PathBuf},
};

use indicatif::ProgressBar;
use serde_json::{Value, json};
use tokio_util::sync::CancellationToken;

use super::{Options, parse_params, read_source};
use crate::{
    batch::Plan,
    call::Reply,
    cli::{
        Context,
        output::{self, Format, tell},
    },
    error::{Failure, Result},
    import::{self, Import, Progress, ReadyPlan, Request, report::Report},
    journal::envelope::Envelope,
    system::files,
    values::{
        csv, json,
        spelling::{Mark, Order},
    },
};

const TABLE_COLUMNS: [&str; 5] = ["row", "key", "status", "summary", "message"];

#[derive(clap::Args)]
#[command(next_help_heading = "Spreadsheets")]
pub struct Sheet {
    /// Run the plan for each row of this CSV or xlsx file, with its columns as the parameters
    #[arg(long, value_name = "SHEET", conflicts_with = "repeat_of")]
    pub rows: Option<PathBuf>,
    /// The column whose value makes a row run once, for good. Repeat it for a key of several columns
    #[arg(long, value_name = "COLUMN", requires = "rows")]
    key_column: Vec<String>,
    /// Rows with the same value here are the lines of one document
    #[arg(long, value_name = "COLUMN", requires = "rows")]
    group_by: Vec<String>,
    /// Write what became of each row to this CSV file
    #[arg(long, value_name = "OUT", requires = "rows")]
    report: Option<PathBuf>,
    /// Go on after a row has failed
    #[arg(long, requires = "rows")]
    keep_going: bool,
    /// The sheet of a workbook, if several have the columns
    #[arg(long, value_name = "NAME", requires = "rows")]
    sheet: Option<String>,
    /// The decimal mark, for a number such as 1,234
    #[arg(long, value_name = "MARK", requires = "rows", ignore_case = true)]
    decimal: Option<Mark>,
    /// How to read a date such as 03/04/2026
    #[arg(long, value_name = "ORDER", requires = "rows", ignore_case = true)]
    dates: Option<Order>,
}

pub async fn run(
    plan: &Path,
    rows: &Path,
    sheet: &Sheet,
    options: &Options,
    context: &Context,
) -> Result<()> {
    options.result.prepare(context, &[plan, rows])?;

    let mut envelope = Envelope::new("BATCH_RUN", "import");
    let failure = match import(plan, rows, sheet, options, context).await {
        Ok(report) => {
            envelope.dry_run = report.estimate.is_some();
            envelope.replayed = report.is_replay();
            show(&report, context.format);
            save(sheet, &report.to_csv());
            report.failure()
        }
        Err(failure) => {
            show_bad_cells(&failure, sheet, context.format);
            Some(failure)
        }
    };

    let reply = Reply {
        failure,
        ..Reply::of_text("")
    };
    options.result.finish(context, reply, envelope).await
}

async fn import(
    plan: &Path,
    rows: &Path,
    sheet: &Sheet,
    options: &Options,
    context: &Context,
) -> Result<Report> {
    let request = request(plan, rows, sheet, options)?;
    let file = File::open(rows)
        .and_then(files::read_bounded)
        .map_err(|cause| Failure::params(format!("{} cannot be read: {cause}.", rows.display())))?;
    if let Some(report) = &sheet.report {
        check_report_path(report, [plan, rows], context)?;
    }

    let proxy = context.connected().await?;
    let import = output::spin("Checking every row", Import::check(proxy, request, file)).await?;

    let bar = output::progress_bar();
    let progress = |progress| show_progress(progress, &bar, options);
    let how = import::Options {
        reason: options.reason.clone(),
        confirm: options.confirm,
        keep_going: sheet.keep_going,
        stop: CancellationToken::new(),
        progress: &progress,
    };
    let report = import.run_or_preview(proxy, &how).await;
    bar.finish_and_clear();
    report
}

fn request(plan: &Path, rows: &Path, sheet: &Sheet, options: &Options) -> Result<Request> {
    let ready = ReadyPlan::named(&plan.to_string_lossy()).filter(|_| !plan.is_file());
    let source = match ready {
        Some(ready) => ready.source.to_owned(),
        None => read_source(plan)?,
    };

    Ok(Request {
        plan: Plan::read_for_rows(&source, parse_params(&options.params)?)?,
        ready,
        file_name: rows
            .file_name()
            .unwrap_or_default()
            .to_string_lossy()
            .into_owned(),
        sheet: sheet.sheet.clone(),
        key_columns: sheet.key_column.clone(),
        group_by: sheet.group_by.clone(),
        mark: sheet.decimal,
        order: sheet.dates,
    })
}

/// Fails before anything is sent if the report would have nowhere to go.
fn check_report_path(report: &Path, inputs: [&Path; 2], context: &Context) -> Result<()> {
    context.refuse_overwriting("--report", report, &inputs)?;
    if report
        .extension()
        .is_some_and(|ending| ending.eq_ignore_ascii_case("xlsx"))
    {
        let failure = Failure::params("The report is a CSV file, which Excel opens.");
        return Err(failure.action("Give --report a name that ends in .csv."));
    }
    files::check_writable(report).map_err(|cause| Failure::file("write", report, cause))
}

fn show_progress(progress: Progress, bar: &ProgressBar, options: &Options) {
    bar.set_length(progress.rows as u64);
    bar.set_position(progress.rows_done as u64);

    let seconds = progress.wait.map(|wait| wait.as_secs());
    bar.set_message(
        seconds
            .map(|seconds| format!("waiting {seconds} s for the rate limit"))
            .unwrap_or_default(),
    );
    if let Some(seconds) = seconds
        && !std::io::stderr().is_terminal()
    {
        tell(&format!(
            "Waiting {seconds} s for the rate limit, after {} of {} rows.",
            progress.rows_done, progress.rows
        ));
    }

    if let Some(descriptor) = &options.progress_fd {
        descriptor.write_line(&json!({
            "event": "rows",
            "done": progress.rows_done,
            "total": progress.rows,
            "wait_seconds": seconds,
        }));
    }
}

fn show(report: &Report, format: Format) {
    let rows: Value = report.rows().collect();
    if format == Format::Json {
        let counts = report.counts().into_iter();
        let counts: json::Object = counts
            .map(|(status, count)| (json::display(&json!(status)), count.into()))
            .collect();
        let mut whole = json!({
            "dryRun": report.estimate.is_some(),
            "replayed": report.is_replay(),
            "counts": counts,
            "estimate": report.estimate,
            "unusedColumns": report.unused_columns,
        });
        whole["rows"] = rows;
        format.print(&whole);
    } else if format == Format::Table {
        format.print_with_columns(&rows, &TABLE_COLUMNS);
    } else {
        format.print(&rows);
    }

    let lead = if report.estimate.is_some() {
        "Dry run, nothing was sent. Rows"
    } else {
        "Rows"
    };
    let counts = report.counts().into_iter();
    let counts: Vec<String> = counts
        .map(|(status, count)| format!("{count} {}", status.in_words().to_lowercase()))
        .collect();
    tell(&format!("{lead}: {}.", counts.join(", ")));
    report.remarks().iter().for_each(|remark| tell(remark));
}

fn show_bad_cells(failure: &Failure, sheet: &Sheet, format: Format) {
    let Some(problems) = failure.details.get("problems") else {
        return;
    };
    let problems = json::items(problems);
    if problems.len() > 1 {
        problems
            .iter()
            .for_each(|problem| tell(&json::display(&problem["message"])));
    }
    if format == Format::Json {
        format.print(&json!({"problems": problems}));
    }
    save(
        sheet,
        &(csv::BYTE_ORDER_MARK.to_owned() + &output::as_csv(problems)),
    );
}

/// A failure here is only reported, since the exit code is for what became of the rows.
fn save(sheet: &Sheet, report: &str) {
    if let Some(path) = &sheet.report
        && let Err(cause) = files::write_atomic(path, report.as_bytes())
    {
        tell(&Failure::file("write", path, cause).message);
    }
}
