//! Two replicas behind a gateway, and their database.

use std::sync::Mutex;

use super::Dice;
use crate::support::{http::Gateway, server::Replica, *};

pub struct Servers {
    gateway: Gateway,
    replicas: Mutex<[Replica; 2]>,
    pub key: String,
}

impl Servers {
    pub fn start(world: &World) -> Self {
        let created = world.run(&["keys", "create", "careless"]).exits(0).json();
        let servers = Self {
            gateway: Gateway::start(),
            replicas: [replica(world), replica(world)].into(),
            key: text(&created["key"]).into(),
        };
        servers.route(&servers.replicas.lock().unwrap());
        servers
    }

    pub fn url(&self) -> String {
        format!("http://{}", self.gateway.address)
    }

    fn route(&self, replicas: &[Replica; 2]) {
        self.gateway.route_to(
            replicas
                .iter()
                .map(|replica| replica.url.replace("http://", ""))
                .collect(),
        );
    }

    /// Returns what it did. One thing goes wrong at a time, since a replica needs the database to start.
    pub fn disturb(&self, world: &World, dice: &mut Dice) -> &'static str {
        let mut replicas = self.replicas.lock().unwrap();
        if dice.one_in(4) {
            postgres::crash_and_restart();
            return "crashes of the database";
        }
        let victim = &mut replicas[dice.below(2) as usize];
        victim.kill();
        *victim = replica(world);
        self.route(&replicas);
        "kills of a replica"
    }
}

fn replica(world: &World) -> Replica {
    Replica::start(world, &["--caller-rate", "1000"])
}
