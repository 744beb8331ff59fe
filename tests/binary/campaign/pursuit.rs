//! How a careless agent gets its changes made. It words them afresh, forgets its keys, and follows each
//! `requiredAction` to the letter.

use std::{thread::sleep, time::Instant};

use super::{
    Dice,
    agent::{Agent, THINKING},
    change::{Call, Change, Mark, NEW_CITY},
    colleague::read_vendor,
    notes::{Ending, Heard, Intended},
};
use crate::support::*;

/// The agent's next call.
#[derive(Clone)]
enum Next {
    Send,
    Wait(String),
    Resume(String),
}

/// How an answer names a write. Either part may be null.
#[derive(Clone, Default)]
pub struct Receipt {
    id: Value,
    record: Value,
}

pub struct Pursuit<'a, 'b> {
    agent: &'a mut Agent<'b>,
    changes: &'a [Change],
    marks: Vec<Mark>,
    /// How many of the changes have ended. The agent works on the one after those.
    ended: usize,
    /// The seed of the present wording.
    wording: u64,
    key: Option<String>,
    etag: Value,
    /// Whether an equal change follows, so that the agent must be able to tell the two apart.
    needs_receipt: bool,
    /// The equal change that went before.
    first: Option<Receipt>,
    repeat_of: Option<String>,
    receipt: Option<Receipt>,
    story: Vec<String>,
}

impl<'a, 'b> Pursuit<'a, 'b> {
    pub fn new(agent: &'a mut Agent<'b>, changes: &'a [Change]) -> Self {
        let marks = changes
            .iter()
            .map(|change| change.mark(&agent.campaign.vendors))
            .collect();
        let mut pursuit = Self {
            agent,
            changes,
            marks,
            ended: 0,
            wording: 0,
            key: None,
            etag: Value::Null,
            needs_receipt: false,
            first: None,
            repeat_of: None,
            receipt: None,
            story: Vec::new(),
        };
        pursuit.choose_wording();
        pursuit.choose_key();
        pursuit.read_record();
        pursuit
    }

    pub fn first_of_two(self) -> Self {
        Self {
            needs_receipt: true,
            ..self
        }
    }

    pub fn second_after(self, first: Option<Receipt>) -> Self {
        Self { first, ..self }
    }

    /// Goes on until every change has ended. Returns the receipt of the last one, if it was made.
    pub fn run(mut self) -> Option<Receipt> {
        let started = Instant::now();
        let mut next = Next::Send;

        while !self.is_finished() {
            if started.elapsed() > 2 * PATIENCE {
                self.end(Ending::GivenUp);
                continue;
            }

            let call = self.call_for(&next);
            let outcome = self.agent.call(&call);
            let result = outcome.as_ref().map_or("no result".into(), summary);
            self.story.push(format!(
                "{:.1?} {} {} -> {result}",
                started.elapsed(),
                call.tool,
                call.arguments
            ));
            if let Some(outcome) = outcome {
                next = self.follow(&outcome, &call, next);
            }

            if !self.is_finished() {
                sleep(THINKING);
                self.be_careless();
            }
        }
        self.receipt
    }

    fn is_finished(&self) -> bool {
        self.ended == self.changes.len()
    }

    fn be_careless(&mut self) {
        if !self.agent.dice.one_in(3) {
            self.choose_wording();
        }
        if !self.agent.dice.one_in(3) {
            self.choose_key();
        }
    }

    fn choose_wording(&mut self) {
        self.wording = self.agent.dice.below(u64::MAX);
    }

    fn choose_key(&mut self) {
        let key = format!("key-{:x}", self.agent.dice.below(u64::MAX));
        self.key = if self.agent.dice.one_in(3) {
            None
        } else {
            Some(key)
        };
    }

    /// Before a modify, reads the etag. An agent that sees its own value there has nothing left to do.
    fn read_record(&mut self) {
        let Change::Move { vendor } = &self.changes[self.ended] else {
            return;
        };
        let record = read_vendor(&self.agent.campaign.world, vendor);
        self.etag = record["@odata.etag"].clone();
        if record["city"] == NEW_CITY {
            self.end(Ending::Made);
        }
    }

    fn call_for(&self, next: &Next) -> Call {
        let mut call = match next {
            Next::Wait(id) => {
                return Call {
                    tool: "bc_proxy_wait",
                    arguments: json!({"id": id, "timeoutMs": 3000}),
                };
            }
            Next::Resume(run) => {
                return Call {
                    tool: "bc_proxy_batch",
                    arguments: json!({"resume": run}),
                };
            }
            Next::Send if self.changes.len() == 1 => self.word(0),
            Next::Send => self.batch_of_the_rest(),
        };

        if let Some(key) = &self.key {
            call.arguments["_idempotencyKey"] = json!(key);
        }
        if let Some(id) = &self.repeat_of {
            call.arguments["_repeatOf"] = json!(id);
        }
        call
    }

    /// A step is named after its place among all the changes, so that the report of any run can be read.
    fn batch_of_the_rest(&self) -> Call {
        let step = |index: usize| {
            let call = self.word(index);
            json!({"name": format!("step{index}"), "tool": call.tool, "arguments": call.arguments})
        };
        let steps: Vec<Value> = (self.ended..self.changes.len()).map(step).collect();
        Call {
            tool: "bc_proxy_batch",
            arguments: json!({"steps": steps}),
        }
    }

    fn word(&self, index: usize) -> Call {
        let change = &self.changes[index];
        let mut call = change.word(&mut Dice(self.wording ^ index as u64));

        match change {
            Change::Line { invoice, .. } if self.marks[self.ended] == *invoice => {
                call.arguments["documentId"] = "${{ steps.step0.id }}".into();
            }
            Change::Line { invoice, .. } => {
                call.arguments["documentId"] =
                    json!(self.agent.campaign.records_of(invoice).first());
            }
            Change::Move { .. } => call.arguments["If-Match"] = self.etag.clone(),
            _ => {}
        }
        call
    }

    /// Takes in a result, and decides on the next call.
    fn follow(&mut self, outcome: &Outcome, call: &Call, last: Next) -> Next {
        let is_batch = call.tool == "bc_proxy_batch";
        if is_batch {
            self.read_report(&outcome.data());
        } else {
            self.hear(self.ended, outcome.envelope(), outcome.error());
        }

        match outcome.code() {
            _ if self.is_finished() => Next::Send,
            "OK" if is_batch => Next::Send,
            "OK" => self.follow_success(outcome),
            code => {
                self.agent.count(format!("answers of {code}"));
                self.follow_error(outcome.error(), last)
            }
        }
    }

    fn read_report(&mut self, report: &Value) {
        for step in report["steps"].as_array().into_iter().flatten() {
            let index = text(&step["name"])
                .trim_start_matches("step")
                .parse()
                .unwrap();
            self.hear(index, &step["envelope"], &step["error"]);
            if step["status"] == "succeeded" && index == self.ended {
                self.end(Ending::Made);
            }
        }
    }

    fn follow_success(&mut self, outcome: &Outcome) -> Next {
        if let Some(run) = outcome.texts().into_iter().find_map(run_to_resume) {
            return Next::Resume(run);
        }

        let envelope = outcome.envelope();
        let receipt = Receipt {
            id: envelope["invocation_id"].clone(),
            record: envelope["record_id"].clone(),
        };
        // A write that a person has settled has no record, and neither has its replay.
        let replays_first =
            |first: &Receipt| envelope["replayed"] == true && first.record == receipt.record;
        if !self.is_first(&receipt) && !self.first.as_ref().is_some_and(replays_first) {
            self.made(receipt);
        } else {
            // The key now stands for the first payment.
            self.choose_key();
        }
        Next::Send
    }

    fn follow_error(&mut self, error: &Value, last: Next) -> Next {
        let advice = text(&error["requiredAction"]);
        let details = &error["details"];
        let id = details["id"].as_str().unwrap_or_default().to_owned();
        let receipt = Receipt {
            id: details["id"].clone(),
            record: details["recordId"].clone(),
        };
        let says_wait = advice.contains("bc_proxy_wait");
        if details["needsPerson"] == true {
            self.fetch_a_person(&id, text(&error["message"]));
        }

        match text(&error["code"]) {
            "DUPLICATE_ACTION" if self.is_first(&receipt) => self.repeat_of = Some(id),
            "DUPLICATE_ACTION" => self.made(receipt),
            "IDEMPOTENCY_CONFLICT" if says_wait || self.needs_receipt || self.first.is_some() => {
                return Next::Wait(id);
            }
            "IDEMPOTENCY_CONFLICT" => self.made(receipt),
            "EXCEEDS_BUDGET" => self.end(Ending::OverBudget),
            "CONFLICT" => self.read_record(),
            _ if advice.contains("make a new batch of only the steps that remain") => {}
            _ if advice == "Wait for it to end." => return last,
            _ => match run_to_resume(advice) {
                Some(run) => return Next::Resume(run),
                None if says_wait => return Next::Wait(id),
                None if error["retryable"] == true => {}
                None => self.ask_the_user(),
            },
        }
        Next::Send
    }

    /// After an error with no way on, the user asks for a create again. For a posting or a delete, which is refused
    /// if it has been done, the user looks first.
    fn ask_the_user(&mut self) {
        let is_done = !self
            .agent
            .campaign
            .records_of(&self.marks[self.ended])
            .is_empty();
        if is_done && !self.changes[self.ended].is_create() {
            self.end(Ending::Made);
        }
    }

    /// A person looks in Business Central and records what is there.
    fn fetch_a_person(&mut self, id: &str, message: &str) {
        let campaign = self.agent.campaign;
        let reason = message
            .split_once("proves nothing: ")
            .map_or(message, |(_, rest)| rest);
        let reason = reason
            .split_once(". The same change")
            .map_or(reason, |(reason, _)| reason);
        campaign
            .notes
            .lock()
            .unwrap()
            .left_to_a_person
            .insert(id.into(), reason.into());

        // The person can see who made a record, and so knows when another call did this one's work.
        let mark = &self.marks[self.ended];
        let made_by_others = if self.changes[self.ended].is_create() {
            usize::from(self.first.is_some())
        } else {
            self.other_calls_that_made_it(id)
        };
        let ran = campaign.records_of(mark).len() > made_by_others;
        let finding = if ran {
            "--committed"
        } else {
            "--not-committed"
        };

        // It may fail, since a proxy can settle the write meanwhile. The agent's next call shows how things stand.
        let resolved = campaign.world.run(&["journal", "resolve", id, finding]);
        self.story.push(format!(
            "a person resolves {id} {finding}: exit {}",
            resolved.code
        ));
    }

    fn other_calls_that_made_it(&self, id: &str) -> usize {
        let call = self.word(self.ended);
        let record = text(&call.arguments["id"]).to_lowercase();
        let list = [
            "journal",
            "list",
            "--status",
            "succeeded",
            "--tool",
            call.tool,
            "--limit",
            "50",
        ];
        let world = &self.agent.campaign.world;
        let listing = until("the journal can be read", || {
            Some(world.run(&list)).filter(|run| run.code == 0)
        });
        let envelopes = listing.json();

        let made_it = |envelope: &&Value| {
            let on_record = envelope["record_id"]
                .as_str()
                .is_some_and(|own| own.eq_ignore_ascii_case(&record));
            on_record && envelope["replayed"] == false && envelope["invocation_id"] != id
        };
        envelopes
            .as_array()
            .into_iter()
            .flatten()
            .filter(made_it)
            .count()
    }

    fn is_first(&self, receipt: &Receipt) -> bool {
        let Some(first) = &self.first else {
            return false;
        };
        first.id == receipt.id || (first.record.is_string() && first.record == receipt.record)
    }

    fn hear(&self, index: usize, envelope: &Value, error: &Value) {
        if envelope.is_object() {
            let heard = Heard {
                mark: self.marks[index].clone(),
                envelope: envelope.clone(),
                error: error.clone(),
            };
            self.agent.campaign.notes.lock().unwrap().heard.push(heard);
        }
    }

    fn made(&mut self, receipt: Receipt) {
        self.receipt = Some(receipt);
        self.end(Ending::Made);
    }

    fn end(&mut self, ending: Ending) {
        let spending = self.changes[self.ended].spending();
        let mut notes = self.agent.campaign.notes.lock().unwrap();
        let blank = Intended {
            spending,
            endings: Vec::new(),
            story: Vec::new(),
        };
        let intended = notes
            .intended
            .entry(self.marks[self.ended].clone())
            .or_insert(blank);

        intended.endings.push(ending);
        intended.story.extend(self.story.iter().cloned());
        self.ended += 1;
    }
}

fn run_to_resume(advice: &str) -> Option<String> {
    let (_, rest) = advice.split_once("only resume: \"")?;
    rest.split_once('"').map(|(run, _)| run.to_owned())
}

fn summary(outcome: &Outcome) -> String {
    match outcome.error() {
        Value::Null => outcome
            .texts()
            .last()
            .copied()
            .unwrap_or_default()
            .to_owned(),
        error => format!(
            "{} {} {}",
            error["code"], error["message"], error["requiredAction"]
        ),
    }
}
