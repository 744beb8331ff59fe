//! Keeps this process's copy of the published policy, and of the accepted tools, up to date.

use std::{
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};

use super::pins::Pins;
use crate::{
    error::{Code, Result},
    journal::{
        Journal, Tx,
        company::{self, Books, published},
    },
    policy::source::Published,
    settings::Settings,
    system::sync::Held,
};

/// A call, and each step of a long batch, goes by a copy that is at most this old.
const FRESH_FOR: Duration = Duration::from_secs(1);

pub struct Publication {
    pub layer: Published,
    books: Books,
    /// The name under which this server's tools are accepted.
    target: String,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// `None` until the database has answered.
    version: Option<u32>,
    looked_at: Option<Instant>,
    pins: Arc<Pins>,
    pins_read_at: Option<Instant>,
}

impl Publication {
    pub fn new(settings: &Settings) -> Arc<Self> {
        Arc::new(Self {
            layer: Published::default(),
            books: Books::of(settings),
            target: settings.target_key(),
            state: Mutex::default(),
        })
    }

    pub fn pins(&self) -> Arc<Pins> {
        self.state.held().pins.clone()
    }

    pub fn version(&self) -> Option<u32> {
        self.state.held().version
    }

    /// `known` is the `version` from before the transaction began, whose view may be older than this copy by now.
    /// With PostgreSQL this mostly costs no query of its own.
    pub fn update(&self, tx: &Tx, known: Option<u32>) -> Result<()> {
        if known.is_none() {
            company::is_claimed_for(tx, self.books)?;
        }

        let current = published::current_number(tx)?;
        if known != Some(current) {
            let text = match current {
                0 => None,
                number => Some(published::numbered(tx, number)?.text),
            };
            // Another transaction may have found a later version meanwhile.
            let mut state = self.state.held();
            if state.version == known || state.version < Some(current) {
                state.version = Some(current);
                self.layer.set(text);
            }
        }
        self.state.held().looked_at = Some(Instant::now());
        self.update_pins(tx)
    }

    /// They are long, so they are not read for every request.
    fn update_pins(&self, tx: &Tx) -> Result<()> {
        let read_at = self.state.held().pins_read_at;
        if read_at.is_some_and(|at| at.elapsed() < FRESH_FOR) {
            return Ok(());
        }

        let pins = Pins::from_stored(company::accepted_tools(tx, &self.target)?);
        let mut state = self.state.held();
        state.pins = pins;
        state.pins_read_at = Some(Instant::now());
        Ok(())
    }

    /// While the database is down, the last copy stays.
    pub async fn refresh(self: &Arc<Self>, journal: &Arc<Journal>) -> Result<()> {
        let publication = self.clone();
        let known = self.version();
        let updated = journal.read(move |tx| publication.update(tx, known)).await;

        let mut state = self.state.held();
        state.looked_at = Some(Instant::now());
        if let Err(failure) = &updated
            && (state.version.is_none() || failure.code == Code::ConfigInvalid)
        {
            self.layer
                .refuse(failure.message.trim_end_matches('.').to_owned());
        }
        updated
    }

    /// However young the copy is.
    pub async fn refresh_pins(self: &Arc<Self>, journal: &Arc<Journal>) {
        self.state.held().pins_read_at = None;
        let _ = self.refresh(journal).await;
    }

    pub async fn refresh_if_old(self: &Arc<Self>, journal: &Arc<Journal>) {
        let looked_at = self.state.held().looked_at;
        if looked_at.is_none_or(|at| at.elapsed() > FRESH_FOR) {
            let _ = self.refresh(journal).await;
        }
    }
}
