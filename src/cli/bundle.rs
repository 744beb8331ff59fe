//! `bundle`.

use std::path::PathBuf;

use serde_json::json;

use super::{Context, install::warn_of_secrets};
use crate::{
    error::{Failure, Result},
    install::bundle,
    system::files,
};

const EXAMPLE: &str = "\
Example:
  bc-mcp-proxy bundle release.mcpb ours.mcpb --tenant-id ID --client-id ID --company NAME";

#[derive(clap::Args)]
#[command(after_help = EXAMPLE)]
pub struct Args {
    /// The .mcpb or .dxt file of a release
    source: PathBuf,
    /// Where to write the copy
    output: PathBuf,
}

pub fn run(args: &Args, context: &Context) -> Result<()> {
    let dry_run = context.settings()?.dry_run;
    context.refuse_overwriting("The output", &args.output, &[&args.source])?;
    let mut given = context.flags.clone();
    given.set("dry-run", "");
    warn_of_secrets(&given);

    let source = std::fs::File::open(&args.source)
        .map_err(|cause| Failure::file("read", &args.source, cause))?;
    let copy = bundle::filled_in(source, &given)?;

    let file = args.output.to_string_lossy();
    let sentence = if dry_run {
        format!("Dry run: {file} would be written.")
    } else {
        files::write_for_everyone(&args.output, &copy)
            .map_err(|cause| Failure::file("write", &args.output, cause))?;
        format!("Wrote {file}. Its form opens with these settings filled in.")
    };
    let report = json!({"file": file, "dryRun": dry_run});
    context.format.confirm(&sentence, &report);
    Ok(())
}
