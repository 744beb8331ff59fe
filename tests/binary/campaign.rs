//! Four proxies, agents that retry every failure, and every fault at once. scripts/campaign runs it at length.

use std::{
    collections::HashMap,
    sync::{
        Arc, Mutex,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    thread::sleep,
    time::{Duration, Instant},
};

use crate::support::*;

const AGENTS: u64 = 24;

pub fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| value.parse().expect(name))
}

/// SplitMix64.
pub struct Dice(pub u64);

impl Dice {
    pub fn below(&mut self, bound: u64) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        (mixed ^ (mixed >> 31)) % bound
    }
}

struct Campaign {
    world: World,
    proxies: [Mutex<Arc<Host>>; 4],
    kills: AtomicU64,
    cancellations: AtomicU64,
    /// Each envelope that an agent was given, with the mark of its write.
    heard: Mutex<Vec<(String, Value)>>,
}

impl Campaign {
    /// One change, retried on any proxy until it is reported done. A third of them have no key.
    fn write(&self, n: u64, invoice: &Value, dice: &mut Dice) {
        let mark = format!("write {n}");
        let (tool, mut arguments) = match dice.below(10) {
            0 => (VENDOR, json!({"displayName": mark})),
            1 => (
                LINE,
                json!({"documentId": invoice["id"], "description": mark, "lineObjectNumber": "LAMP", "quantity": 1}),
            ),
            _ => (PAY, plus(payment("V100", 10), json!({"description": mark}))),
        };
        let keyed = dice.below(3) > 0;
        if keyed {
            arguments["_idempotencyKey"] = mark.as_str().into();
        }
        let (started, mut last_error) = (Instant::now(), Value::Null);
        loop {
            assert!(started.elapsed() < 3 * PATIENCE, "{tool} {arguments} never ended: {last_error}");
            let slot = &self.proxies[dice.below(4) as usize];
            let host = slot.lock().unwrap().clone();
            let call = host.begin(tool, arguments.clone());
            let roll = dice.below(200);
            if roll < 8 {
                sleep(Duration::from_micros(dice.below(30_000)));
            }
            if roll < 2 {
                let mut slot = slot.lock().unwrap();
                slot.kill();
                *slot = Arc::new(self.world.host());
                self.kills.fetch_add(1, Relaxed);
            } else if roll < 8 && keyed {
                // Only with a key: a host that throws away a reply which was already written leaves no trace of that.
                host.cancel(call);
                self.cancellations.fetch_add(1, Relaxed);
                continue;
            }
            let Some(outcome) = host.try_reply(call).map(|mut reply| Outcome(reply["result"].take())) else { continue };
            self.heard.lock().unwrap().push((mark.clone(), outcome.envelope().clone()));
            if outcome.code() == "OK" {
                return;
            }
            last_error = outcome.error().clone();
            sleep(Duration::from_millis(400));
        }
    }
}

#[test]
#[expect(clippy::print_stdout, reason = "scripts/campaign shows the report")]
fn no_write_runs_twice() {
    let (writes, seed) = (setting("CAMPAIGN_WRITES", 300), setting("CAMPAIGN_SEED", 1));
    let world = World::new().with("BC_SETTLE_SECONDS", "4");
    let faults = [
        ("reset_after", 0.02),
        ("end_early", 0.01),
        ("status_after", 0.02),
        ("late", 0.01),
        ("reset", 0.01),
        ("status", 0.01),
        ("lose_session", 0.01),
        ("delay", 0.05),
    ];
    let mut faults = faults
        .map(|(kind, chance)| json!({"kind": kind, "on": "write", "chance": chance, "status": 502, "ms": 150}))
        .to_vec();
    faults.push(json!({"kind": "status", "on": "read", "chance": 0.03, "status": 503}));
    world.control(json!({"faults": faults, "seed": seed}));
    let campaign = Campaign {
        proxies: [(); 4].map(|()| Arc::new(world.host()).into()),
        world,
        kills: 0.into(),
        cancellations: 0.into(),
        heard: Mutex::default(),
    };
    std::thread::scope(|scope| {
        for agent in 0..AGENTS {
            let (campaign, mut dice) = (&campaign, Dice(seed * 1000 + agent));
            let invoice = campaign.world.behind_the_back(INVOICE, json!({"vendorNumber": "V100"}));
            scope.spawn(move || {
                (agent..writes).step_by(AGENTS as usize).for_each(|n| campaign.write(n, &invoice, &mut dice))
            });
        }
    });
    for proxy in campaign.proxies.iter() {
        proxy.lock().unwrap().close();
    }

    let (world, mut records) = (&campaign.world, HashMap::<String, Vec<Value>>::new());
    for record in [30010, 30047, 30060].into_iter().flat_map(|page| world.records(page)) {
        let mark = text(record.get("description").unwrap_or(&record["displayName"]));
        records.entry(mark.into()).or_default().push(record["id"].clone());
    }
    records.retain(|mark, _| mark.starts_with("write "));
    let duplicates: usize = records.values().map(|ids| ids.len() - 1).sum();
    assert!(
        duplicates == 0 && records.len() as u64 == writes,
        "{duplicates} duplicates among {} records",
        records.len()
    );

    let entries: Vec<Value> =
        world.run(&["journal", "export"]).exits(0).stdout.lines().map(|line| line.parse().unwrap()).collect();
    let current: HashMap<String, Value> =
        world.journal().into_iter().map(|envelope| (text(&envelope["invocation_id"]).into(), envelope)).collect();
    let mark_of = |entry: &Value| {
        let arguments = &entry["intent"]["operation"]["arguments"];
        Some(arguments.get("description").or(arguments.get("displayName"))?.as_str()?.to_owned())
    };
    let journalled: Vec<(String, Value)> =
        entries.iter().filter_map(|entry| Some((mark_of(entry)?, current[text(&entry["id"])].clone()))).collect();
    let senders =
        journalled.iter().filter(|(_, envelope)| envelope["status"] == "succeeded" && envelope["replayed"] == false);
    let senders: Vec<&String> = senders.map(|(mark, _)| mark).collect();
    assert_eq!(
        (senders.len(), senders.iter().collect::<std::collections::HashSet<_>>().len()),
        (records.len(), records.len()),
        "each record has one sender"
    );
    let unknown: Vec<&Value> = current.values().filter(|envelope| envelope["status"] == "unknown").collect();
    for (mark, envelope) in
        journalled.iter().chain(&*campaign.heard.lock().unwrap()).filter(|(_, envelope)| envelope.is_object())
    {
        let final_status = &current[text(&envelope["invocation_id"])]["status"];
        assert!(envelope["status"] == "unknown" || envelope["status"] == *final_status, "{envelope}");
        assert!(envelope["status"] != "succeeded" || envelope["record_id"] == records[mark][0], "{envelope}");
    }
    world.run(&["journal", "verify"]).exits(0);

    let settled = |status: &str| {
        entries
            .iter()
            .filter(|entry| {
                entry["by"] == "read-back"
                    && entry["envelope"]["replayed"] == false
                    && entry["envelope"]["status"] == status
            })
            .count()
    };
    assert!(settled("succeeded") > 0 && settled("failed") > 0, "the faults did not strike");
    println!(
        "campaign: {writes} writes, {} calls, {} kills, {} cancellations, 0 duplicates; read-back settled {} as committed and {} as not, leaving {} unknown",
        current.len(),
        campaign.kills.load(Relaxed),
        campaign.cancellations.load(Relaxed),
        settled("succeeded"),
        settled("failed"),
        unknown.len(),
    );
    assert!(unknown.is_empty(), "{unknown:#?}");
}
