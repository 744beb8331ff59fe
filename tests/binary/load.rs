//! Many calls, a flood, and a host that stops reading. scripts/load runs the first at length.
#![cfg(target_os = "linux")]

use std::{io::Write, process::Stdio};

use crate::{
    campaign::{Dice, setting},
    support::{mock::*, *},
};

pub fn kibibytes(pid: u32, field: &str) -> u64 {
    let status = std::fs::read_to_string(format!("/proc/{pid}/status")).unwrap();
    status
        .lines()
        .find_map(|line| {
            line.strip_prefix(field)?
                .trim()
                .strip_suffix(" kB")?
                .parse()
                .ok()
        })
        .unwrap()
}

/// Resident kibibytes and open descriptors.
fn footprint(pid: u32) -> (u64, usize) {
    (
        kibibytes(pid, "VmRSS:"),
        std::fs::read_dir(format!("/proc/{pid}/fd"))
            .unwrap()
            .count(),
    )
}

#[test]
#[expect(clippy::print_stdout, reason = "scripts/load shows the report")]
fn mixed_calls_get_one_reply_each_in_a_flat_footprint() {
    const CALLERS: u64 = 32;
    let calls = setting("LOAD_CALLS", 1600);
    let world = World::new().policy("limits.per_call = 100\nfields.redact = ['email']");
    let faults = [
        ("reset", "read"),
        ("end_early", "read"),
        ("leave_open", "read"),
        ("status", "read"),
        ("lose_session", "read"),
        ("reset_after", "write"),
    ];
    world.control(
        json!({"faults": faults.map(|(kind, on)| json!({"kind": kind, "on": on, "chance": 0.002, "status": 503}))}),
    );
    let host = world.host();
    let caller = |mut dice: Dice| {
        for _ in 0..calls / CALLERS / 5 {
            match dice.below(20) {
                0 => host
                    .call(
                        PAY,
                        plus(payment("V100", 1), json!({"comment": dice.0.to_string()})),
                    )
                    .ok(),
                1 => host
                    .call(PAY, payment("V100", 101))
                    .is("EXCEEDS_SINGLE_LIMIT"),
                2 => host
                    .call(CUSTOMERS, json!({"filter": "nonsense"}))
                    .is("BC_REJECTED"),
                3 => host.call("bc_proxy_status", json!({})).ok(),
                _ => host.call(CUSTOMERS, json!({"top": 2})).ok(),
            };
        }
    };
    let fifths = [0, 1, 2, 3, 4].map(|fifth| {
        std::thread::scope(|scope| {
            (0..CALLERS).for_each(|n| drop(scope.spawn(move || caller(Dice(fifth * 1000 + n)))))
        });
        footprint(host.pid())
    });
    host.close();
    assert_eq!(host.unread(), [] as [Value; 0]);
    println!(
        "load: {calls} calls, one reply each; KiB and descriptors after each fifth: {fifths:?}"
    );
    assert!(
        fifths[4].0 < fifths[1].0 + 4096 && fifths.iter().all(|(_, open)| *open < 100),
        "{fifths:?}"
    );
}

#[test]
fn a_flood_is_refused_beyond_the_bound() {
    let world = World::new();
    world.fault(json!({"kind": "delay", "on": "read", "ms": 600_000, "times": 9999}));
    let host = world.host();
    let calls: Vec<u64> = (0..1100)
        .map(|_| host.begin(CUSTOMERS, json!({})))
        .collect();
    assert!(calls[1024..].iter().all(
        |call| host.reply(*call)["error"]["data"]["bc-mcp-proxy/error"]["code"] == "RATE_LIMITED"
    ));
    eventually("every slot is in use", || {
        world.seen("action", CUSTOMERS) >= 90
    });
    assert!(host.unread().is_empty() && world.seen("action", CUSTOMERS) <= 96);
    host.cancel(calls[0]);
    assert_eq!(host.request("ping", json!({}))["result"], json!({}));
}

#[test]
fn a_host_that_stops_reading_stops_the_fetching() {
    let mock = Mock::start(|request, _| {
        request
            .text(&"x".repeat(200_000))
            .filter(|_| request.is("tools/call"))
    });
    let world = mock.world();
    let mut proxy = world
        .command(&[])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    let mut input = proxy.stdin.take().unwrap();
    for id in 0..1000 {
        writeln!(input, "{}", json!({"jsonrpc": "2.0", "id": id, "method": "tools/call", "params": plus(json!({"name": "look"}), Host::modern_meta())})).unwrap();
    }
    eventually("every slot is in use", || mock.of("tools/call").len() >= 96);
    drop(input);
    assert!(until("it exits", || proxy.try_wait().unwrap()).success());
    assert_eq!(mock.of("tools/call").len(), 96);
}

#[test]
fn a_large_result_takes_a_few_times_its_size_and_its_memory_is_used_again() {
    const SIZE: u64 = 16 << 20;
    let text = "\"a\": \"Århus\", \n".repeat(SIZE as usize / 22);
    let sent = text.clone();
    let mock = Mock::start(move |request, _| {
        (request.body["params"]["arguments"]["all"] == true).then(|| request.text(&sent))?
    });
    let redacted = text.replace("Århus", "[REDACTED]");
    for (world, expected) in [
        (mock.world(), text),
        (mock.world().policy("fields.redact = ['a']"), redacted),
    ] {
        let host = world.host();
        host.call("look", json!({})).ok();
        let before = kibibytes(host.pid(), "VmHWM:");
        let peak_after_three_reads = || {
            for _ in 0..3 {
                assert!(host.call("look", json!({"all": true})).ok().texts() == [&expected]);
            }
            (kibibytes(host.pid(), "VmHWM:") - before) << 10
        };

        let first = peak_after_three_reads();
        assert!(first < SIZE * 6, "{first}");
        let second = peak_after_three_reads();
        assert!(second < first + SIZE * 2, "{first}, then {second}");
    }
}
