//! An agent that does exactly what `requiredAction` says, and nothing else, gets its work done once.

use crate::support::*;

const BATCH: &str = "bc_proxy_batch";
const WAIT: &str = "bc_proxy_wait";

/// What the agent's last call was, and what it would do on each piece of advice.
struct Literal<'a> {
    world: &'a World,
    host: Host,
    /// The call that it was asked to make.
    task: (&'static str, Value),
    /// Whether the proxy is restarted before each further call.
    restarts: bool,
}

impl Literal<'_> {
    /// Follows the advice until a call succeeds or the advice is to stop, and returns each code on the way.
    fn run(mut self) -> Vec<String> {
        let mut codes = Vec::new();
        let mut next = Some(self.task.clone());

        while let Some((tool, arguments)) = next {
            assert!(
                codes.len() < 12,
                "the advice goes round in circles: {codes:?}"
            );
            let outcome = self.host.call(tool, arguments);
            codes.push(outcome.code().to_owned());

            next = self.follow(&outcome);
            if self.restarts {
                self.host.close();
                self.host = self.world.host();
            }
        }
        codes
    }

    /// The call that the advice names first.
    fn follow(&mut self, outcome: &Outcome) -> Option<(&'static str, Value)> {
        let details = &outcome.error()["details"];
        let advice = match outcome.code() {
            "OK" => outcome.texts().join(" "),
            _ => text(&outcome.error()["requiredAction"]).to_owned(),
        };
        let advice = advice.to_lowercase();

        if let Some(approval) = details["approvalId"]
            .as_str()
            .filter(|_| outcome.code() == "APPROVAL_REQUIRED")
        {
            self.world.run(&["approvals", "approve", approval]).exits(0);
        }
        if outcome.code() == "OUTCOME_UNKNOWN" {
            pass_the_limit(self.world);
        }
        let mut added = json!({});
        for (word, value) in [("_reason", json!("Asked for")), ("_confirm", json!(true))] {
            if advice.contains(word) && outcome.code() != "OK" {
                added[word] = value;
            }
        }
        self.task.1 = plus(self.task.1.clone(), added.clone());

        let run = advice
            .split_once("resume: \"")
            .and_then(|(_, rest)| rest.split('"').next());
        let steps = [
            (
                "bc_proxy_wait with details.approvalid",
                (WAIT, json!({"id": details["approvalId"]})),
            ),
            (
                "bc_proxy_wait with details.id",
                (WAIT, json!({"id": details["id"], "timeoutMs": 3000})),
            ),
            ("resume: \"", (BATCH, plus(json!({"resume": run}), added))),
            ("repeat the call", self.task.clone()),
            ("make the call again", self.task.clone()),
            ("call again", self.task.clone()),
        ];
        let stop = [
            "do not make it again",
            "do not repeat the call.",
            "tell the user.",
        ];
        let stops_at = stop
            .iter()
            .filter_map(|words| advice.find(words))
            .min()
            .unwrap_or(usize::MAX);

        let named = steps
            .into_iter()
            .filter_map(|(words, call)| Some((advice.find(words)?, call)));
        named
            .filter(|(at, _)| *at < stops_at)
            .min_by_key(|(at, _)| *at)
            .map(|(_, call)| call)
    }
}

fn three_payments(key: Value) -> Value {
    let step = |amount| json!({"tool": PAY, "arguments": payment("V100", amount)});
    plus(json!({"steps": [step(10), step(500), step(30)]}), key)
}

fn amounts(world: &World) -> Vec<Value> {
    world
        .records(30060)
        .iter()
        .map(|line| line["amount"].clone())
        .collect()
}

/// A policy, and a fault for the write of 500.
fn obstacles() -> Vec<(&'static str, Option<&'static str>)> {
    vec![
        ("limits.approve_above = 100", None),
        (
            "access = { require_reason = true, confirm = ['create'] }",
            None,
        ),
        ("", Some("reset")),
        ("", Some("reset_after")),
        ("", Some("row_lock")),
        ("", Some("web_filter")),
        ("limits.approve_above = 100", Some("reset")),
    ]
}

#[test]
fn following_the_advice_makes_a_single_write_once() {
    for (rules, fault) in obstacles() {
        for restarts in [false, true] {
            let world = World::new().policy(rules);
            if let Some(kind) = fault {
                world.fault(json!({"kind": kind, "on": "write"}));
            }

            let codes = Literal {
                world: &world,
                host: world.host(),
                task: (PAY, payment("V100", 500)),
                restarts,
            }
            .run();
            assert_eq!(
                amounts(&world),
                [500],
                "{rules} {fault:?} {restarts}: {codes:?}"
            );
        }
    }
}

#[test]
fn following_the_advice_makes_each_step_of_a_batch_once() {
    for (rules, fault) in obstacles() {
        for (key, restarts) in [
            (json!({}), false),
            (json!({}), true),
            (json!({"_idempotencyKey": "k"}), true),
        ] {
            let world = World::new().policy(rules);
            if let Some(kind) = fault {
                world.fault(json!({"kind": kind, "on": "write", "skip": 1}));
            }

            let codes = Literal {
                world: &world,
                host: world.host(),
                task: (BATCH, three_payments(key)),
                restarts,
            }
            .run();
            assert_eq!(
                amounts(&world),
                [10, 500, 30],
                "{rules} {fault:?} {restarts}: {codes:?}"
            );
        }
    }
}

#[test]
fn following_the_advice_after_a_duplicate_makes_nothing() {
    for task in [
        (PAY, payment("V100", 10)),
        (BATCH, three_payments(json!({}))),
    ] {
        let world = World::new().with("BC_REPEAT_WINDOW_SECONDS", "600");
        let host = world.host();
        host.call(task.0, task.1.clone()).ok();
        let made = amounts(&world);

        assert_eq!(
            Literal {
                world: &world,
                host,
                task,
                restarts: false
            }
            .run(),
            ["DUPLICATE_ACTION"]
        );
        assert_eq!(amounts(&world), made);
    }
}

#[test]
fn only_a_batch_without_keys_is_warned_against_a_repeat() {
    for (key, warned) in [(json!({}), true), (json!({"_idempotencyKey": "k"}), false)] {
        let world = World::new();
        let host = world.host();
        world.fault(json!({"kind": "row_lock", "on": "write", "skip": 1}));

        let stopped = host
            .call(BATCH, three_payments(key.clone()))
            .is("BC_REJECTED");
        assert_eq!(
            text(&stopped.error()["requiredAction"]).contains("Do not start this batch again"),
            warned
        );
        assert_eq!(stopped.error()["retryable"], !warned);

        if !warned {
            host.call(BATCH, three_payments(key)).ok();
            assert_eq!(amounts(&world), [10, 500, 30]);
        }
    }
}

#[test]
fn a_lapsed_approval_of_a_step_points_to_its_run() {
    let world = World::new().policy("limits.approve_above = 100");
    let held = world
        .host()
        .call(BATCH, three_payments(json!({})))
        .is("APPROVAL_REQUIRED");
    world.sql("UPDATE approvals SET lapses = 0");

    let task = (WAIT, json!({"id": held.detail("approvalId")}));
    Literal {
        world: &world,
        host: world.host(),
        task,
        restarts: false,
    }
    .run();
    assert_eq!(amounts(&world), [10, 500, 30]);
}

#[test]
fn a_slow_read_back_does_not_ask_for_a_person() {
    let world = World::new();
    let host = world.host();
    lose(&world, "reset");
    let unknown = host.call(PAY, payment("V100", 10)).is("OUTCOME_UNKNOWN");
    pass_the_limit(&world);
    world.fault(json!({"kind": "delay", "on": "read", "ms": 600_000, "times": 9}));

    let waited = host
        .call(WAIT, json!({"id": unknown.detail("id"), "timeoutMs": 500}))
        .is("OUTCOME_UNKNOWN");
    assert!(
        waited.error()["details"]["needsPerson"].is_null(),
        "{}",
        waited.error()
    );
}
