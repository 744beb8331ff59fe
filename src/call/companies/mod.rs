//! Which companies a call may name, and the caller that reaches each of them.
//!
//! With a configured company, every other company gets a session of its own, because version 28 serves one company
//! in a session. With none, version 29 takes the company with each call, and one session serves them all.

mod directory;
pub mod route;

use std::{
    collections::HashMap,
    sync::{Arc, Mutex},
    time::Duration,
};

use futures_util::future::join_all;

use self::directory::{Directory, List};
use super::Caller;
use crate::{
    error::{Code, Failure, Result},
    journal::writes::Write,
    settings::Settings,
    system::sync::Held,
    upstream::{Link, companies::Company},
    values::{json, text},
};

/// As many companies as an environment can hold.
pub const MAX_COMPANIES: usize = 300;
const LIST_KEPT_FOR: Duration = Duration::from_secs(300);
/// A company may just have been made, so the list is read again for a name that it lacks, and for "all of them".
const RECENTLY: Duration = Duration::from_secs(2);

pub struct Companies {
    /// The caller for the configured company, or for none.
    pub home: Arc<Caller>,
    /// By the company's exact name.
    others: Mutex<HashMap<String, Arc<Caller>>>,
    directory: Directory,
}

impl Companies {
    pub(super) fn new(home: Arc<Caller>) -> Self {
        Self {
            home,
            others: Mutex::default(),
            directory: Directory::default(),
        }
    }

    /// The exact name of the company that is meant, if a call may name it. Keys and repeats are kept by that name, so
    /// two spellings of one company must not pass for two.
    pub async fn choose(&self, typed: &str, link: &Link) -> Result<String> {
        let settings = &self.home.settings;
        if let Some(home) = &settings.company {
            if json::fold(home) == json::fold(typed) {
                return Ok(home.clone());
            }
            if !settings.allow_company_switch {
                check_allowed(settings, typed)?;
                return Err(not_switching("company", home, typed));
            }
        }
        if !settings.governs_companies() {
            return Ok(typed.to_owned());
        }

        let Some(list) = self.list_for(typed, link).await? else {
            // Without the list, Business Central says whether there is such a company.
            check_allowed(settings, typed)?;
            return Ok(as_the_settings_spell_it(settings, typed));
        };

        let allowed = allowed_among(settings, &list);
        let Some(company) = directory::find(&list, typed)? else {
            check_allowed(settings, typed)?;
            return Err(not_available(settings, typed, &allowed));
        };
        if allowed.iter().all(|allowed| allowed.name != company.name) {
            return Err(denied(settings, typed));
        }
        Ok(company.name.clone())
    }

    /// `None` if Business Central has never given the list.
    async fn list_for(&self, typed: &str, link: &Link) -> Result<Option<List>> {
        let mut list = self.directory.list(&self.home, LIST_KEPT_FOR, link).await;
        if let Ok(known) = &list
            && directory::find(known, typed)?.is_none()
        {
            list = self.directory.list(&self.home, RECENTLY, link).await;
        }
        match list {
            Ok(list) => Ok(Some(list)),
            Err(_) => Ok(self.directory.last_good().await),
        }
    }

    /// Every company that a call may name, the configured one first.
    pub async fn allowed(&self, link: &Link) -> Result<Vec<Company>> {
        let settings = &self.home.settings;
        if let Some(home) = &settings.company
            && !settings.allow_company_switch
        {
            return Ok(vec![unlisted(home)]);
        }

        match self.directory.list(&self.home, RECENTLY, link).await {
            Ok(list) => Ok(allowed_among(settings, &list)),
            Err(_) if settings.allowed_companies.is_some() => Ok(allowed_among(settings, &[])),
            Err(failure) if failure.code == Code::SignInRequired => Err(failure),
            Err(failure) => Err(Failure {
                message: format!("The list of companies cannot be read. {}", failure.message),
                ..failure
            }
            .action("Name the companies. Whoever set up the proxy can list them in --allowed-companies.")),
        }
    }

    /// `name` is one that `choose` gave.
    fn caller_in(&self, name: &str) -> Arc<Caller> {
        let is_elsewhere = |home: &String| json::fold(home) != json::fold(name);
        if !self
            .home
            .settings
            .company
            .as_ref()
            .is_some_and(is_elsewhere)
        {
            return self.home.clone();
        }

        let mut others = self.others.held();
        if others.len() >= MAX_COMPANIES {
            // An environment has no more companies than this, so some of these names are wrong.
            // A session for a wrong name has never connected.
            others.retain(|_, caller| *caller.upstream.connections.borrow() > 0);
        }
        let new = || Arc::new(self.home.in_company(Some(name)));
        others.entry(name.to_owned()).or_insert_with(new).clone()
    }

    /// The caller that can read a write back. For a company out of reach it is the usual one, which proves nothing
    /// about that write.
    pub async fn caller_for(&self, write: &Write, link: &Link) -> Arc<Caller> {
        if let Some(company) = &write.envelope.company
            && let Ok(name) = self.choose(company, link).await
        {
            return self.caller_in(&name);
        }
        self.home.clone()
    }

    /// Ends every session.
    pub async fn close(&self) {
        let mut callers: Vec<Arc<Caller>> = self.others.held().values().cloned().collect();
        callers.push(self.home.clone());
        join_all(callers.iter().map(|caller| caller.upstream.close())).await;
    }
}

/// A name in the settings that the list lacks stays, so that a total over all companies cannot leave it out in silence.
fn allowed_among(settings: &Settings, list: &[Company]) -> Vec<Company> {
    let mut names: Vec<&String> = settings.company.iter().collect();
    match &settings.allowed_companies {
        Some(allowed) => names.extend(allowed),
        None => names.extend(list.iter().map(|company| &company.name)),
    }

    let mut companies: Vec<Company> = Vec::new();
    for name in names {
        let listed = directory::find(list, name).ok().flatten();
        let company = listed.cloned().unwrap_or_else(|| unlisted(name));
        if companies
            .iter()
            .all(|other| json::fold(&other.name) != json::fold(&company.name))
        {
            companies.push(company);
        }
    }
    companies
}

fn unlisted(name: &str) -> Company {
    Company {
        name: name.to_owned(),
        display_name: String::new(),
    }
}

fn as_the_settings_spell_it(settings: &Settings, typed: &str) -> String {
    let mut allowed = settings.allowed_companies.iter().flatten();
    let spelling = allowed.find(|name| json::fold(name) == json::fold(typed));
    spelling.map_or(typed, String::as_str).to_owned()
}

pub(super) fn check_allowed(settings: &Settings, typed: &str) -> Result<()> {
    if settings.allows_company(typed) {
        return Ok(());
    }
    Err(denied(settings, typed))
}

fn denied(settings: &Settings, typed: &str) -> Failure {
    let allowed: Vec<String> = allowed_among(settings, &[])
        .into_iter()
        .map(|company| company.name)
        .collect();
    let message = format!(
        "The company {:?} is not available to this connection, which allows only: {}. Nothing was sent.",
        text::clip(typed, 100),
        allowed.join("; ")
    );
    let violations = serde_json::json!([{"rule": "allowed-companies", "code": Code::AccessDenied}]);
    Failure::new(Code::AccessDenied, message)
        .action("Tell the user. Do not use another company in its place.")
        .detail("violations", violations)
}

fn not_available(settings: &Settings, typed: &str, allowed: &[Company]) -> Failure {
    if settings.allowed_companies.is_some() {
        let message = format!(
            "The setting --allowed-companies names {:?}, but Business Central has no such company. Nothing was sent.",
            text::clip(typed, 100)
        );
        return Failure::new(Code::NotFound, message)
            .action("Tell the user to correct that setting. Semicolons part the names in it.");
    }

    let names = allowed.iter().map(|company| company.name.as_str());
    let message = format!(
        "No company called {:?} is available to this connection.{} Nothing was sent.",
        text::clip(typed, 100),
        text::suggestion(typed, names)
    );
    Failure::new(Code::NotFound, message)
        .action("Check the name against the list of companies, or ask the user.")
}

/// The refusal of a call that names another company or environment than the one that the proxy is bound to.
pub(super) fn not_switching(argument: &str, pinned: &str, named: &str) -> Failure {
    let named = text::clip(named, 100);
    let message = format!(
        "This proxy is set to {argument} \"{pinned}\", but the call names \"{named}\". Nothing was sent."
    );
    let mut action = format!(
        "If the user means \"{pinned}\", leave {argument} out. Otherwise tell the user that this connection cannot \
         reach it."
    );
    if argument == "company" {
        action += " The setting --allow-company-switch would let it.";
    }
    Failure::params(message).action(action)
}
