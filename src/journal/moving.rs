//! Carries a journal from a file into PostgreSQL, with its chain, keys, budgets and freezes.

use std::sync::Arc;

use super::{
    Journal, Mode, Tx, backup,
    chain::{self, Verification},
    company::{self, Books},
    freeze::{self, Switch},
    store::{self, postgres::MOVED_UP_TO},
};
use crate::{
    error::{Code, Failure, Result},
    system::sync::blocking,
};

const WHY_FROZEN: &str = "This journal has moved to a server. Connect with --server.";

/// Zero if the journal was never moved.
pub(super) fn last_moved_entry(tx: &Tx) -> Result<i64> {
    Ok(tx.store.settings().get(MOVED_UP_TO)?.unwrap_or(0))
}

/// Either all of it arrives, with whatever `finish` adds, or nothing does. It blocks.
pub(super) fn copy(
    source: &Journal,
    target: &Journal,
    finish: impl FnOnce(&Tx) -> Result<()>,
) -> Result<()> {
    source.transact(Mode::Read, |from| {
        from.store.allow_pauses()?;
        target.transact(Mode::Durable, |to| {
            to.store.allow_pauses()?;
            require_empty(to)?;
            company::keeping_claim(to, || store::copy_all(from.store, to.store))?;
            finish(to)
        })
    })
}

fn require_empty(tx: &Tx) -> Result<()> {
    if chain::next_number(tx)? == 1 {
        return Ok(());
    }
    let message = "That database has a journal already, and two chains cannot become one. Nothing was changed.";
    Err(Failure::new(Code::Failed, message).action("Name an empty database."))
}

/// The file is frozen first, or after an interruption its desk would go on spending from budgets of its own.
pub async fn move_to(
    source: &Arc<Journal>,
    target: Arc<Journal>,
    books: Books,
) -> Result<Verification> {
    source.file()?;
    source.require_present()?;
    backup::refuse_while_in_use(source)?;

    let found = source.read_at_length(|tx| tx.verify(None)).await?;
    if let Some(problem) = &found.problem {
        let message = format!("The journal is not intact. {problem} Nothing was moved.");
        return Err(Failure::new(Code::Failed, message).action("Restore it from a backup first."));
    }

    let checking = target.read(move |tx| {
        company::is_claimed_for(tx, books)?;
        require_empty(tx)
    });
    checking.await?;

    let mut freezes = source.freezes();
    freezes.retain(|freeze| freeze["reason"] != WHY_FROZEN);
    let switch = Switch {
        frozen: true,
        only: None,
        reason: Some(WHY_FROZEN.into()),
        via: "command",
        by: None,
    };
    if !source.is_frozen() {
        source.switch_file(&switch)?;
    }

    let from = source.clone();
    let to = target.clone();
    let moving = blocking(move || {
        copy(&from, &to, |tx| {
            let last_entry = chain::next_number(tx)? - 1;
            tx.store.settings().put(MOVED_UP_TO, &last_entry.into())?;
            company::claim_for(tx, books)?;
            freeze::store_all(tx, freezes)
        })
    });
    moving.await.map_err(|failure| {
        target.name_in(failure).action(
            "The journal here is whole, and frozen. Run this again. To go on working here instead, \
             run `bc-mcp-proxy unfreeze`.",
        )
    })?;

    source.set_frozen(switch, Vec::new()).await?;
    target
        .read_at_length(move |tx| tx.verify(Some(&found.head)))
        .await
}
