//! What scripts/server-figures measures. Nothing here fails for being slow.
#![cfg(target_os = "linux")]
#![expect(clippy::print_stdout, reason = "the script shows the report")]

use std::time::{Duration, Instant};

use super::keyed;
use crate::{
    campaign::setting,
    load::kibibytes,
    support::{http::Connection, server::*, *},
};

const RULES: &str = "
on_unknown = 'block'
limits = {per_call = 100000, per_day = 1000000000}
parties.block = ['V666']
";

fn ask(connection: &mut Connection, token: &str, tool: &str, arguments: Value) -> Outcome {
    connection
        .send("POST /mcp", &bearer(token), &tool_call(tool, arguments))
        .unwrap();
    outcome(connection.receive().unwrap())
}

/// In seconds, by the kernel's count of hundredths.
fn processor_time(pid: u32) -> f64 {
    let stat = std::fs::read_to_string(format!("/proc/{pid}/stat")).unwrap();
    stat.split(' ')
        .skip(13)
        .take(2)
        .map(|ticks| ticks.parse::<f64>().unwrap() / 100.0)
        .sum()
}

#[test]
fn guarded_writes() {
    let callers = setting("FIGURES_WRITERS", 16);
    let each = setting("FIGURES_WRITES", 64) / callers;
    let company = Company::new(RULES);
    let replicas = company.replicas();
    let keys: Vec<_> = (0..callers)
        .map(|number| company.key(&format!("agent{number}")))
        .collect();

    // Writes to one journal wait for each other, as those to any one document do.
    let journal = |number| {
        let fields = json!({"code": format!("PAY{number}"), "templateDisplayName": "PAYMENT"});
        company.world.behind_the_back("AddJournal", fields)["id"].take()
    };
    let journals: Vec<Value> = (0..setting("FIGURES_JOURNALS", callers))
        .map(journal)
        .collect();

    let write = |caller: u64| {
        let in_journal = json!({"journalId": journals[caller as usize % journals.len()]});
        let mut connection = Connection::open(&replicas[caller as usize % 2].url).unwrap();
        let timed = |number| {
            let cents = 100 + caller * each + number;
            let arguments = keyed(
                plus(payment("V100", cents as f64 / 100.0), in_journal.clone()),
                &format!("key-{number}"),
            );
            let started = Instant::now();
            ask(&mut connection, &keys[caller as usize], PAY, arguments).ok();
            started.elapsed()
        };
        (0..each).map(timed).collect::<Vec<_>>()
    };
    let started = Instant::now();
    let mut times: Vec<Duration> = std::thread::scope(|scope| {
        let writers: Vec<_> = (0..callers)
            .map(|caller| scope.spawn(move || write(caller)))
            .collect();
        writers
            .into_iter()
            .flat_map(|writer| writer.join().unwrap())
            .collect()
    });
    let seconds = started.elapsed().as_secs_f64();

    times.sort();
    let count = times.len() as f64;
    let at = |percent: usize| times[(times.len() - 1) * percent / 100];
    println!(
        "{count} writes by {callers} callers in {} journals: {:.0} a second; median {:.1?}, 99th percentile {:.1?}",
        journals.len(),
        count / seconds,
        at(50),
        at(99)
    );
    let in_replicas: f64 = replicas
        .iter()
        .map(|replica| processor_time(replica.pid()))
        .sum();
    println!(
        "Processor time for a write: {:.2} ms in the replicas, {:.2} ms in the sandbox and the callers",
        in_replicas * 1000.0 / count,
        processor_time(std::process::id()) * 1000.0 / count
    );
    assert_eq!(company.world.records(30060).len(), times.len());
    company.world.run(&["journal", "verify"]).exits(0);
}

#[test]
fn connected_callers() {
    let callers = setting("FIGURES_CALLERS", 10);
    let company = Company::new(RULES);
    let replicas = company.replicas();
    let resident = || {
        replicas
            .iter()
            .map(|replica| kibibytes(replica.pid(), "VmRSS:"))
            .sum::<u64>()
    };

    let connect = |number: u64| {
        let token = company.tenant.user(&format!("clerk{number}"));
        let mut connection = Connection::open(&replicas[number as usize % 2].url).unwrap();
        connection
            .send(
                "POST /mcp",
                &bearer(&token),
                &message("tools/list", json!({})).to_string(),
            )
            .unwrap();
        assert_has(connection.receive().unwrap().body, PAY);
        ask(&mut connection, &token, PAY, payment("V100", number + 1)).ok();
        (connection, token)
    };
    let _first = [callers, callers + 1].map(connect);
    let before = resident();
    let mut connected: Vec<_> = (0..callers).map(connect).collect();
    for (connection, token) in &mut connected {
        ask(connection, token, CUSTOMERS, json!({"top": 2})).ok();
    }

    let after = resident();
    let each = after.saturating_sub(before) / callers;
    println!(
        "{callers} people, each with a connection, a tool list, a write and a read: {each} KiB each"
    );
    println!(
        "Both replicas together: {} MiB before, {} MiB after",
        before >> 10,
        after >> 10
    );
}
