//! `policy`.

mod check;
mod explain;
mod publish;
mod replay;
mod show;

use std::path::PathBuf;

pub use check::check_file;
use serde_json::{Value, json};

use super::{
    Context,
    output::{self, tell},
    tool_call::ToolCall,
};
use crate::{
    error::{Code, Failure, Result},
    policy::{Preset, file::File},
    settings::PresetChoice,
    system::files,
};

const EXPLAIN_EXAMPLE: &str = "\
Example:
  bc-mcp-proxy policy explain Create_VendorPayment_PAG30060 \
--args '{\"journalId\": \"22222222-2222-2222-2222-222222222222\", \
\"vendorNumber\": \"V100\", \"amount\": 900}' --policy policy.toml --sandbox";

#[derive(clap::Subcommand)]
pub enum Command {
    /// Write a commented policy to start from: that of --preset, or else careful
    Init {
        /// Where to write it [default: the --policy file, else standard output]
        file: Option<PathBuf>,
        /// Replace a file that is there
        #[arg(long)]
        force: bool,
    },
    /// Check a policy, and warn of rules that do nothing, asking the company if it is at hand
    Check {
        /// [default: the machine's policy and the --policy file]
        file: Option<PathBuf>,
    },
    /// Show the rules of every layer that applies
    Show {
        /// [default: the --policy file]
        file: Option<PathBuf>,
    },
    /// Show each fact and rule for one call, without making it
    #[command(after_help = EXPLAIN_EXAMPLE)]
    Explain(ToolCall),
    /// Judge the journal's writes by a draft policy, and list the verdicts that would differ
    Replay(replay::Args),
    /// Make a file the next version of a server's policy
    Publish { file: PathBuf },
    /// List the published versions, newest first
    History,
    /// Publish an earlier version again
    Rollback { version: u32 },
    /// Print the file's JSON schema, for editors
    Schema,
}

pub async fn run(command: Command, context: &Context) -> Result<()> {
    match command {
        Command::Init { file, force } => init(file, force, context),
        Command::Check { file } => check::run(file, context).await,
        Command::Show { file } => show::run(file, context).await,
        Command::Explain(call) => explain::run(&call, context).await,
        Command::Replay(args) => replay::run(args, context).await,
        Command::Publish { file } => publish::publish(&file, context).await,
        Command::History => publish::history(context).await,
        Command::Rollback { version } => publish::roll_back(version, context).await,
        Command::Schema => {
            output::print(&output::pretty_json(&schema()));
            Ok(())
        }
    }
}

fn init(file: Option<PathBuf>, force: bool, context: &Context) -> Result<()> {
    let settings = context.settings()?;
    let preset = match settings.preset {
        PresetChoice::Named(preset) => preset,
        PresetChoice::None | PresetChoice::Auto => Preset::Careful,
    };
    let Some(file) = file.or(settings.policy.clone()) else {
        output::print(preset.text());
        return Ok(());
    };
    if file.exists() && !force {
        let message = format!("{} exists already.", file.display());
        let advice = "Choose another name, or pass --force.";
        return Err(Failure::new(Code::Failed, message).action(advice));
    }

    files::write_for_everyone(&file, preset.text().as_bytes())
        .map_err(|cause| Failure::file("write", &file, cause))?;
    tell(&format!(
        "Wrote {}. Set its currency and limits, then start the proxy with --policy and that path.",
        file.display()
    ));
    Ok(())
}

fn schema() -> Value {
    let mut schema = json!(schemars::schema_for!(File));

    // An agent's section has the file's shape, but needs no version.
    let section = json!({
        "type": "object",
        "properties": schema["properties"],
        "additionalProperties": false,
    });
    schema["properties"]["agents"]["additionalProperties"] = section.clone();
    schema["properties"]["roles"]["additionalProperties"] = section;

    remove_defaults(&mut schema);
    schema
}

/// An unset key's default is null. TOML has no null, so an editor must not offer one.
fn remove_defaults(schema: &mut Value) {
    let Value::Object(keywords) = schema else {
        return;
    };
    keywords.shift_remove("default");
    for inner in keywords.values_mut() {
        remove_defaults(inner);
    }
}
