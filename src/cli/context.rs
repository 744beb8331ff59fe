//! What every command is given.

use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

use tokio::sync::OnceCell;

use super::output::{self, Format};
use crate::{
    auth::Prompting,
    call::{Proxy, SIMULATED},
    error::{Failure, Result},
    host::bridge::Remote,
    journal::{
        Journal, Tx,
        company::{self, Books},
    },
    settings::{Given, Settings},
    system::files,
};

pub struct Context {
    /// The settings on the command line alone.
    pub flags: Given,
    /// The value of `--format`, if it was given.
    pub chosen_format: Option<Format>,
    pub format: Format,
    /// Invalid settings fail only the commands that ask for them.
    settings: Result<Settings>,
    proxy: OnceCell<Arc<Proxy>>,
}

impl Context {
    pub fn new(flags: Given, chosen_format: Option<Format>, settings: Result<Settings>) -> Self {
        Self {
            flags,
            chosen_format,
            format: chosen_format.unwrap_or_else(Format::for_stdout),
            settings,
            proxy: OnceCell::new(),
        }
    }

    pub fn settings(&self) -> Result<&Settings> {
        self.settings.as_ref().map_err(Failure::clone)
    }

    /// The proxy, which starts when it is first asked for.
    pub async fn proxy(&self) -> Result<&Arc<Proxy>> {
        self.refuse_bridge()?;
        let start = || async { Proxy::start(self.settings.clone()?, None).await };
        self.proxy.get_or_try_init(start).await
    }

    /// The server that the settings name, if they do.
    pub fn remote(&self) -> Option<Remote> {
        let settings = self
            .settings
            .as_ref()
            .ok()
            .filter(|settings| settings.server.is_some())?;
        Some(Remote::new(settings.clone(), Prompting::OnRequest))
    }

    /// Going to Business Central directly would get round the server's policy.
    pub fn refuse_bridge(&self) -> Result<()> {
        if self.settings()?.server.is_none() {
            return Ok(());
        }
        Err(Failure::config("With --server, the journal and the policy are the server's, so this command cannot run.")
            .action("Use the server's console or API. Only `login`, `logout`, `doctor` and `install` take --server."))
    }

    /// A URL that names the wrong database would otherwise give an empty journal, or a freeze that stops nobody.
    pub async fn warn_of_unused_database(&self) {
        let Ok(proxy) = self.proxy().await else {
            return;
        };
        let journal = &proxy.installation.journal;
        let books = Books::of(&proxy.installation.settings);
        let is_unused = move |tx: &Tx| {
            Ok(!company::is_claimed_for(tx, books)? && tx.first_sent_write()?.is_none())
        };
        if journal.is_shared() && journal.read(is_unused).await.unwrap_or(false) {
            output::tell(&format!(
                "Warning: no server has used {} yet. If you mean one that runs, check the database's name.",
                journal.path().display()
            ));
        }
    }

    /// Changes what a server keeps for the company. The work is given the name to record.
    pub async fn administer<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Tx, &str) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let installation = &self.proxy().await?.installation;
        self.warn_of_unused_database().await;
        if !installation.journal.is_shared() {
            output::tell("No database URL is set, so this is for `serve` in this state folder.");
        }

        let books = Books::of(&installation.settings);
        let changing = installation.journal.write_durably(move |tx| {
            company::claim_for(tx, books)?;
            work(
                tx,
                &format!(
                    "{} (command)",
                    crate::system::user::name().unwrap_or_default()
                ),
            )
        });
        changing.await
    }

    /// The proxy, for a command that is going to connect.
    pub async fn connected(&self) -> Result<&Arc<Proxy>> {
        let proxy = self.proxy().await?;
        if proxy.installation.settings.sandbox {
            output::tell(SIMULATED);
        }
        proxy.ready()?;
        Ok(proxy)
    }

    pub fn proxy_if_started(&self) -> Option<&Arc<Proxy>> {
        self.proxy.get()
    }

    pub async fn close(&self) {
        if let Some(proxy) = self.proxy_if_started() {
            proxy.close().await;
        }
    }

    /// Fails if `output` is a file that this command reads: one of `inputs`, or one of the settings.
    pub fn refuse_overwriting(&self, flag: &str, output: &Path, inputs: &[&Path]) -> Result<()> {
        let mut read = self.files_of_settings();
        read.extend(inputs.iter().map(PathBuf::from));

        if read.iter().any(|input| files::is_same(input, output)) {
            let output = output.display();
            let message = format!("{flag} {output} is a file that this command reads.");
            return Err(Failure::params(message).action("Name another file."));
        }
        Ok(())
    }

    fn files_of_settings(&self) -> Vec<PathBuf> {
        let Ok(settings) = &self.settings else {
            return Vec::new();
        };
        let mut paths = Vec::new();
        paths.extend(settings.policy.clone());
        paths.extend(settings.given.path("env-file"));
        paths.push(Journal::new(&settings.state).path());
        paths
    }
}
