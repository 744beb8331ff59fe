//! `install`.

mod machine_wide;
mod place;
mod secrets;
mod take_over;
mod warnings;

use clap::ValueEnum;
pub use place::{Change, Outcome, Place};
pub use secrets::warn_of_secrets;
use serde_json::{Value, json};
pub use warnings::has_unlimited_writes;

use self::{place::Edit, secrets::SecretsFile, take_over::Planned};
use super::{
    Context,
    output::{self, Format, say, tell},
    policy,
};
use crate::{
    error::{Failure, Result},
    install::{self, EntrySettings, Machine, Mending, Target, links},
    settings::Given,
    system::files,
    values::json,
};

const EXAMPLES: &str = "\
Examples:
  bc-mcp-proxy install --target claude-desktop --profile default
  bc-mcp-proxy install --target vscode --sandbox --print
  bc-mcp-proxy install --machine --tenant-id ID --client-id ID --company NAME --policy policy.toml
  bc-mcp-proxy install --everywhere --take-over";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    place: Place,
    /// Change no file; print the entry, and the links for Cursor and VS Code
    #[arg(long)]
    print: bool,
    /// Replace the entries of the Python proxy, keeping their settings
    #[arg(long)]
    take_over: bool,
    /// Install in every host that this user has
    #[arg(long, conflicts_with_all = ["target", "config", "print"])]
    everywhere: bool,
    /// Save the settings, and the --policy file, for every user of this computer
    #[arg(long, conflicts_with_all = ["target", "config", "print", "take_over", "everywhere"])]
    machine: bool,
}

#[derive(Clone, Copy)]
pub struct Options {
    /// Replace entries of the Python proxy without asking.
    pub take_over: bool,
    pub dry_run: bool,
}

/// How several hosts fared. One that fails does not keep the proxy from the others.
#[derive(Default)]
pub struct Installed {
    pub reports: Vec<Value>,
    pub last_failure: Option<Failure>,
}

impl Installed {
    /// Once all hosts are done.
    pub fn name_other_routes(&self) -> Vec<Value> {
        warnings::of_other_routes(None)
    }

    pub fn add(&mut self, target: Target, name: &str, given: &Given, options: Options) {
        let place = Place {
            target: Some(target),
            name: name.to_owned(),
            config: None,
        };
        match place
            .open()
            .and_then(|mut edit| write_entry(&mut edit, given, options))
        {
            Ok(outcome) => {
                tell(&outcome.sentence);
                self.reports.push(outcome.report);
            }
            Err(failure) => {
                tell(&failure.message);
                self.last_failure = Some(failure);
            }
        }
    }
}

pub fn run(args: &Args, context: &Context) -> Result<()> {
    let settings = context.settings()?;
    let given = context.flags.clone().with_variables()?;
    if let Some(path) = &settings.policy {
        policy::check_file(path)?;
    }
    if args.machine {
        return machine_wide::run(&given, context);
    }
    if args.print {
        return print_entry(&args.place, &given, context.format);
    }

    let options = Options {
        take_over: args.take_over,
        dry_run: settings.dry_run,
    };
    if args.everywhere {
        return install_everywhere(&args.place.name, &given, options, context.format);
    }
    let mut edit = args.place.open()?;
    let mut outcome = write_entry(&mut edit, &given, options)?;
    outcome.report["otherRoutes"] = warnings::of_other_routes(Some(&edit)).into();
    context.format.confirm(&outcome.sentence, &outcome.report);
    Ok(())
}

pub fn hosts_present() -> Result<Vec<Target>> {
    let machine = Machine::this()?;
    let all = Target::value_variants().iter().copied();
    Ok(all.filter(|target| target.is_present(&machine)).collect())
}

fn install_everywhere(name: &str, given: &Given, options: Options, format: Format) -> Result<()> {
    let mut installed = Installed::default();
    for target in hosts_present()? {
        installed.add(target, name, given, options);
    }

    let sentence = match installed.reports.len() {
        0 => "It is in no host: none that can take it was found for this user.".to_owned(),
        count => format!("Hosts that have it: {count}."),
    };
    let other_routes = installed.name_other_routes();
    let report = json!({"installed": installed.reports, "otherRoutes": other_routes});
    format.confirm(&sentence, &report);
    installed.last_failure.map_or(Ok(()), Err)
}

fn print_entry(place: &Place, given: &Given, format: Format) -> Result<()> {
    warn_of_secrets(given);
    warnings::of_long_name(&place.name, place.target);
    if let Some(settings) = warnings::settings_in_host(given) {
        warnings::of_settings(&place.name, &settings);
    }

    // Cursor's shape is the one that most hosts share.
    let target = place.target.unwrap_or(Target::Cursor);
    let entry = install::new_entry(Some(target), given)?;
    let text = install::snippet(target, &place.name, entry)?;

    let for_links = install::new_entry(None, given)?;
    let printed = json!({
        "snippet": serde_json::from_str(&text).unwrap_or_else(|_| json!(text)),
        "cursor": links::cursor(&place.name, &for_links),
        "vscode": links::vscode(&place.name, &for_links),
    });
    if format != Format::Table {
        format.print(&printed);
        return Ok(());
    }

    match &printed["snippet"] {
        Value::String(toml) => output::print(toml),
        snippet => output::print(&output::pretty_json(snippet)),
    }
    for host in ["cursor", "vscode"] {
        say("");
        say(&json::display(&printed[host]));
    }
    Ok(())
}

/// Puts an entry with these settings into a host's configuration, or one for each entry that it takes over.
fn write_entry(edit: &mut Edit, given: &Given, options: Options) -> Result<Outcome> {
    let mut plan = take_over::plan(edit, given, options);
    plan.iter()
        .try_for_each(take_over::refuse_what_a_shell_fills_in)?;

    let mut secrets_files = Vec::new();
    for planned in &mut plan {
        secrets_files.extend(set_entry(edit, planned)?);
    }
    if edit.config.mend()? == Mending::RemovedComments {
        tell(&format!(
            "{} reads no comments, so they are taken out of its file. The backup has them.",
            edit.target.title()
        ));
    }

    // The secrets are safe before the entry that held them is gone.
    if !options.dry_run {
        secrets_files.iter().try_for_each(SecretsFile::save)?;
        make_state_folder(given);
    }
    let names: Vec<&str> = plan.iter().map(|planned| planned.name.as_str()).collect();
    if let Some(first) = names.first() {
        edit.name = (*first).to_owned();
    }
    let mut outcome = edit.finish(Change::Written, options.dry_run)?;

    if names.len() > 1 {
        outcome.sentence += &format!(" This goes for all of: {}.", names.join(", "));
    }

    for planned in &plan {
        warnings::of_exclusion(edit, &planned.name);
        if let Some(settings) = warnings::settings_in_host(&planned.given) {
            warnings::of_settings(&planned.name, &settings);
        }
    }
    let first_entry = edit.config.entries().shift_remove(&edit.name);
    outcome.report["args"] = first_entry.unwrap_or_default()["args"].clone();
    outcome.report["entries"] = names.into();
    Ok(outcome)
}

fn set_entry(edit: &mut Edit, planned: &mut Planned) -> Result<Option<SecretsFile>> {
    let earlier_settings = EntrySettings::of(&planned.earlier).given;
    let mut fields = json::Object::new();
    let mut secrets_file = None;

    if let Some(old_name) = planned.replaces.clone() {
        secrets_file = secrets::move_out(planned, &edit.config.path.to_string_lossy())?;
        tell(&format!(
            "Taking over the Python proxy's entry {old_name:?} as {:?}.",
            planned.name
        ));
        if old_name != planned.name {
            edit.config.remove(&old_name);
            fields = json::into_object(planned.earlier.clone());
        }
        warn_of_secrets(&planned.given);
    } else {
        warn_of_secrets(&planned.given.clone().over(earlier_settings.clone()));
    }
    warnings::of_lost_safeguards(&earlier_settings, &planned.given);
    warnings::of_long_name(&planned.name, Some(edit.target));

    let target = Some(edit.target);
    fields.extend(install::entry(target, &planned.given, &planned.earlier)?);
    edit.config.set(&planned.name, fields);
    Ok(secrets_file)
}

/// The Store's package of Claude Desktop would hide the folder from other programs, were it the first to make it.
fn make_state_folder(given: &Given) {
    if cfg!(windows)
        && let Ok(root) = given.root()
    {
        let _ = files::create_private_dir(&root);
    }
}
