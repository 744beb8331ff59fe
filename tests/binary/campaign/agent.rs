//! An agent in its host, with a user who presses the stop key and a machine that kills proxies.

use std::{thread::sleep, time::Duration};

use super::{
    Campaign, Dice,
    change::{Call, Change},
    proxies::{HostKind, Proxy},
    pursuit::Pursuit,
};
use crate::support::*;

/// A model needs a moment before its next call.
pub const THINKING: Duration = Duration::from_millis(300);

pub struct Agent<'a> {
    pub(super) campaign: &'a Campaign,
    pub dice: Dice,
    host_kind: HostKind,
}

impl<'a> Agent<'a> {
    pub(super) fn new(campaign: &'a Campaign, number: u64, dice: Dice) -> Self {
        let host_kind = if number.is_multiple_of(2) {
            HostKind::Known
        } else {
            HostKind::Plain
        };
        Self {
            campaign,
            dice,
            host_kind,
        }
    }

    /// Makes one change, or several as a batch.
    pub fn make(&mut self, changes: &[Change]) {
        Pursuit::new(self, changes).run();
    }

    pub fn make_twice(&mut self, change: Change) {
        let changes = [change];
        let first = Pursuit::new(self, &changes).first_of_two().run();
        Pursuit::new(self, &changes).second_after(first).run();
    }

    /// One call on any proxy. `None` if the agent never sees a result.
    pub fn call(&mut self, call: &Call) -> Option<Outcome> {
        let proxy = self
            .campaign
            .proxies
            .any_for(self.host_kind, &mut self.dice);
        let host = proxy.host();
        let request = host.begin(call.tool, call.arguments.clone());
        let a_moment = Duration::from_micros(self.dice.below(60_000));
        self.count("calls");

        match self.dice.below(100) {
            0 => {
                sleep(a_moment);
                self.kill_something(proxy);
            }
            1..4 => {
                sleep(a_moment);
                self.count("stops with a cancellation");
                return self.cancel(&host, request);
            }
            4..7 if self.host_kind == HostKind::Known => {
                sleep(a_moment);
                self.count("stops without a cancellation");
                return None;
            }
            7..10 if self.host_kind == HostKind::Known => {
                host.try_reply(request);
                self.count("stops without a cancellation");
                return None;
            }
            _ => {}
        }
        result(&host, request)
    }

    fn kill_something(&mut self, proxy: &Proxy) {
        let Campaign { world, servers, .. } = self.campaign;
        match servers {
            // A dead replica keeps its documents locked until its lease ends, so that is the rarer kind.
            Some(servers) if self.dice.one_in(4) => {
                let what = servers.disturb(world, &mut self.dice);
                self.count(what);
            }
            _ => {
                proxy.kill_and_restart(world, servers.as_ref());
                self.count("kills");
            }
        }
    }

    fn cancel(&self, host: &Host, request: u64) -> Option<Outcome> {
        host.cancel(request);
        if self.host_kind == HostKind::Known {
            return None;
        }

        // The result may have been on its way. Once a ping is answered, the proxy has read the cancellation.
        host.try_reply(host.ask("ping", json!({})));
        sleep(THINKING);
        let was_delivered = host.unread().iter().any(|message| message["id"] == request);
        if was_delivered {
            result(host, request)
        } else {
            None
        }
    }

    pub fn count(&self, event: impl Into<String>) {
        self.campaign.notes.lock().unwrap().count(event);
    }
}

/// `None` if the proxy is killed first.
fn result(host: &Host, request: u64) -> Option<Outcome> {
    let mut reply = host.try_reply(request)?;
    assert!(reply["result"].is_object(), "{reply}");
    Some(Outcome(reply["result"].take()))
}
