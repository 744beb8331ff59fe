//! Careless agents, a colleague, proxies that are killed, and every fault at once. scripts/campaign runs it at length.

mod agent;
mod change;
mod colleague;
mod commits;
mod dice;
mod jobs;
mod judge;
mod notes;
mod proxies;
mod pursuit;
mod servers;

use std::{
    sync::{Mutex, mpsc},
    time::Instant,
};

pub use dice::Dice;

use self::{
    agent::Agent,
    change::{Cents, Party, decimal},
    colleague::Colleague,
    commits::Commits,
    jobs::Job,
    notes::Notes,
    proxies::Proxies,
    servers::Servers,
};
use crate::support::*;

const AGENTS: u64 = 24;

/// The share of the intended spending that the budget allows, in percent.
const BUDGET_SHARE: Cents = 90;

pub fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| value.parse().expect(name))
}

struct Campaign {
    world: World,
    proxies: Proxies,
    servers: Option<Servers>,
    colleague: Colleague,
    commits: Mutex<Commits>,
    notes: Mutex<Notes>,
    vendors: Vec<Party>,
    /// A customer who has no e-mail address, so that `PostAndSend` posts and then fails.
    customer: Party,
    budget: Cents,
}

impl Campaign {
    /// With CAMPAIGN_REPLICAS it goes through `serve`, and must run alone under scripts/postgres.
    fn new(budget: Cents) -> Self {
        let rules = format!(
            "on_unknown = 'block'\n[limits]\nper_day = {}\n[journals]\ntrust_visible_lines = true",
            decimal(budget)
        );
        let world = World::new().with("BC_SETTLE_SECONDS", "4").policy(&rules);
        let vendor = |number| Party::of(&world.record(30010, number));

        let servers = std::env::var_os("CAMPAIGN_REPLICAS").map(|_| Servers::start(&world));

        Self {
            proxies: Proxies::start(&world, servers.as_ref()),
            servers,
            colleague: Colleague::default(),
            commits: Mutex::default(),
            notes: Mutex::default(),
            vendors: ["V100", "V200", "V666"].map(vendor).into(),
            customer: Party::of(&world.record(30009, "C300")),
            budget,
            world,
        }
    }

    /// Each agent takes the next job that nobody has begun. The colleague works until the last one is finished.
    fn run(&self, jobs: Vec<Job>, seed: u64) {
        let jobs = Mutex::new(jobs.into_iter());
        let next_job = || jobs.lock().unwrap().next();
        let (at_work, all_gone) = mpsc::channel::<()>();

        std::thread::scope(|scope| {
            for number in 0..AGENTS {
                let at_work = at_work.clone();
                scope.spawn(move || {
                    let _until_the_thread_ends = at_work;
                    let mut agent = Agent::new(self, number, Dice(seed * 1000 + number));
                    while let Some(job) = next_job() {
                        job.carry_out(&mut agent);
                    }
                });
            }
            drop(at_work);
            self.colleague
                .work(&self.world, Dice(seed * 1000 + AGENTS), &all_gone);
        });
        self.proxies.close();
    }
}

fn make_awkward(world: &World, seed: u64) {
    let on_write =
        |kind: &str, chance: f64| json!({"kind": kind, "on": "write", "chance": chance, "ms": 150});
    let faults = [
        on_write("reset", 0.01),
        on_write("reset_after", 0.02),
        on_write("end_early", 0.01),
        plus(on_write("late", 0.01), json!({"ms": 700})),
        plus(on_write("status", 0.01), json!({"status": 502})),
        plus(on_write("status_after", 0.02), json!({"status": 502})),
        on_write("web_filter", 0.005),
        on_write("web_filter_after", 0.01),
        on_write("row_lock", 0.02),
        on_write("lose_session", 0.01),
        on_write("delay", 0.03),
        on_write("delay_after", 0.03),
        json!({"kind": "status", "on": "read", "chance": 0.02, "status": 503}),
    ];

    let clock_offsets = [-90_000, 45_000, -1_200, 1_200];
    let switches =
        json!({"clock_offset_ms": clock_offsets[seed as usize % 4], "invoice_rounding": 1});
    world.control(json!({"faults": faults, "seed": seed, "switches": switches}));
}

#[test]
#[expect(clippy::print_stdout, reason = "scripts/campaign shows the report")]
fn the_promises_hold() {
    let seed = setting("CAMPAIGN_SEED", 1);
    let jobs = jobs::plan(setting("CAMPAIGN_WRITES", 200), &mut Dice(seed));
    let intended_spending: Cents = jobs.iter().map(Job::spending).sum();
    let campaign = Campaign::new(intended_spending * BUDGET_SHARE / 100);
    make_awkward(&campaign.world, seed);

    let started = Instant::now();
    campaign.run(jobs, seed);
    println!(
        "Campaign with seed {seed}: {} seconds",
        started.elapsed().as_secs()
    );

    campaign.world.run(&["journal", "verify"]).exits(0);
    let verdict = judge::judge(&campaign);
    println!("{}{verdict}", campaign.notes.lock().unwrap());
    assert!(
        verdict.is_clean(),
        "A promise was broken; see the report above."
    );
}
