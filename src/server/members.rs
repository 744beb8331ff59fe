//! Each caller's own proxy: their token for Business Central, their sessions, their tool list and their waits.
//! All of it can be made again, so a replica keeps it only while it is in use.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex},
    time::Duration,
};

use tokio::time::Instant;

use super::{
    Server,
    identity::{Bearer, USE_SCOPE},
};
use crate::{
    bc::Effect,
    call::Proxy,
    error::{Code, Failure, Result},
    host::served::Served,
    settings::{AuthMode, Member, Settings},
    system::sync::Held,
};

const USER_ROLE: &str = "User";
const KEPT_FOR: Duration = Duration::from_mins(30);
const MAX_MEMBERS: usize = 10_000;

/// By the agent's name.
#[derive(Default)]
pub struct Members(Mutex<HashMap<String, Kept>>);

struct Kept {
    profile: Profile,
    proxy: Arc<Proxy>,
    served: Arc<Served>,
    last_used: Instant,
}

/// What a caller's proxy is made from. If it changes, the proxy is made anew.
#[derive(PartialEq)]
struct Profile {
    name: String,
    roles: Vec<String>,
    allow: Vec<Effect>,
    auth_mode: AuthMode,
}

impl Profile {
    /// Fails unless the bearer may call tools.
    fn of(bearer: &Bearer) -> Result<Self> {
        let (person, auth_mode) = match bearer {
            Bearer::Key(key) => {
                return Ok(Self {
                    name: format!("key {}", key.name),
                    roles: Vec::new(),
                    allow: key.allow.clone(),
                    auth_mode: AuthMode::ClientCredentials,
                });
            }
            Bearer::Application(application) => (application, AuthMode::ClientCredentials),
            Bearer::Person { person, .. } if bearer.has_scope(USE_SCOPE) => {
                (person, AuthMode::OnBehalfOf)
            }
            Bearer::Person { .. } => return Err(lacks(&format!("the scope {USE_SCOPE}"))),
        };
        if !person.has_role(USER_ROLE) {
            return Err(lacks(&format!("the role {USER_ROLE}")));
        }

        let mut roles = person.roles.clone();
        roles.sort();
        Ok(Self {
            name: person.name.clone(),
            roles,
            allow: Effect::ALL.to_vec(),
            auth_mode,
        })
    }

    fn settings(&self, agent: &str, server: &Server) -> Settings {
        let mut settings = Settings::clone(&server.proxy.installation.settings);
        settings.agent = agent.to_owned();
        settings.allow.retain(|effect| self.allow.contains(effect));
        settings.auth_mode = self.auth_mode;
        settings.member = Some(Arc::new(Member {
            name: self.name.clone(),
            roles: self.roles.clone(),
            console: server.public_url.clone(),
        }));
        if self.auth_mode == AuthMode::OnBehalfOf {
            settings.given_token = None;
        }
        settings
    }
}

fn lacks(what: &str) -> Failure {
    Failure::new(Code::Forbidden, format!("Calling tools needs {what}."))
        .action("Ask an administrator.")
}

impl Server {
    pub(super) fn served_for(&self, bearer: Bearer) -> Result<Arc<Served>> {
        let profile = Profile::of(&bearer)?;
        let agent = bearer.agent().to_owned();

        let mut members = self.members.0.held();
        let kept = match members.remove(&agent) {
            Some(kept) if kept.profile == profile => kept,
            None if members.len() >= MAX_MEMBERS => {
                let message = format!("This replica serves {MAX_MEMBERS} callers already.");
                return Err(Failure::new(Code::RateLimited, message).retry_after(Some(60)));
            }
            outdated => {
                outdated.into_iter().for_each(close_when_done);
                let proxy = self.proxy.for_member(profile.settings(&agent, self));
                Kept {
                    served: Arc::new(Served::new(proxy.clone(), self.tasks.clone())),
                    last_used: Instant::now(),
                    profile,
                    proxy,
                }
            }
        };

        if let Bearer::Person { token, .. } = bearer {
            kept.proxy.caller.auth.act_for(token);
        }
        let served = kept.served.clone();
        let last_used = Instant::now();
        members.insert(agent, Kept { last_used, ..kept });
        Ok(served)
    }
}

impl Members {
    pub fn count(&self) -> usize {
        self.0.held().len()
    }

    pub fn forget_the_idle(&self) {
        let mut members = self.0.held();
        let idle = members
            .extract_if(|_, kept| kept.last_used.elapsed() > KEPT_FOR && kept.served.is_idle());
        idle.map(|(_, kept)| kept).for_each(close_when_done);
    }
}

/// Ends the caller's sessions with Business Central, once no call can be using them.
fn close_when_done(kept: Kept) {
    let proxy = kept.proxy;
    tokio::spawn(async move {
        tokio::time::sleep(proxy.installation.settings.settle_time).await;
        proxy.companies.close().await;
    });
}
