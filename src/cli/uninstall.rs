//! `uninstall`.

use super::{
    Context,
    install::{Change, Place},
};
use crate::error::Result;

pub fn run(place: &Place, context: &Context) -> Result<()> {
    let mut edit = place.open()?;
    edit.config.remove(&place.name);

    let dry_run = context.settings()?.dry_run;
    let outcome = edit.finish(Change::Removed, dry_run)?;
    context.format.confirm(&outcome.sentence, &outcome.report);
    Ok(())
}
