//! The four proxies, which share a journal or are bridges to one server.

use std::sync::{Arc, Mutex};

use super::{Dice, servers::Servers};
use crate::support::*;

/// The first two run in a host that the proxy knows to throw results away.
const CLIENT_NAMES: [&str; 4] = [
    "gemini-cli-mcp-client",
    "gemini-cli-mcp-client",
    "script",
    "script",
];

#[derive(Clone, Copy, PartialEq)]
pub enum HostKind {
    /// Its stop key may send no cancellation, and throws the result away.
    Known,
    /// It never throws away a result that was delivered.
    Plain,
}

pub struct Proxies(Vec<Proxy>);

pub struct Proxy {
    client_name: &'static str,
    host: Mutex<Arc<Host>>,
}

impl Proxies {
    pub fn start(world: &World, servers: Option<&Servers>) -> Self {
        Self(
            CLIENT_NAMES
                .map(|client_name| Proxy {
                    client_name,
                    host: connect(world, servers, client_name).into(),
                })
                .into(),
        )
    }

    /// Only a proxy that knows its host can guard an agent that throws results away. Other agents use any.
    pub fn any_for(&self, kind: HostKind, dice: &mut Dice) -> &Proxy {
        let choices = if kind == HostKind::Known { 2 } else { 4 };
        &self.0[dice.below(choices) as usize]
    }

    pub fn close(&self) {
        for proxy in &self.0 {
            proxy.host().close();
        }
    }
}

impl Proxy {
    pub fn host(&self) -> Arc<Host> {
        self.host.lock().unwrap().clone()
    }

    pub fn kill_and_restart(&self, world: &World, servers: Option<&Servers>) {
        let mut host = self.host.lock().unwrap();
        host.kill();
        *host = connect(world, servers, self.client_name);
    }
}

fn connect(world: &World, servers: Option<&Servers>, client_name: &str) -> Arc<Host> {
    match servers {
        Some(servers) => server::bridge(world, &servers.url(), &servers.key, client_name).into(),
        None => host_named(world, client_name).into(),
    }
}
