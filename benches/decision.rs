//! One policy decision, with the journal look-ups that feed it, over a journal of a million
//! entries.
#![expect(clippy::print_stdout, reason = "it is a report")]

use std::{error::Error, sync::Arc, time::Instant};

use bc_mcp_proxy::for_benchmarks::*;

/// Each is two entries: its intent and its outcome. All fall inside every window, which is the
/// worst case.
const WRITES: i64 = 500_000;
const WRITES_PER_TRANSACTION: i64 = 10_000;
const ROUNDS: usize = 2000;

const ACTION: &str = "Create_VendorPayment_PAG30060";
const AGENT: &str = "bench";

fn policy() -> Policy {
    let (file, _) = parse(include_str!("full-policy.toml")).expect("it is a policy");
    Policy::of([("policy".into(), file)], AGENT)
}

fn payment_facts(index: i64) -> Facts {
    let currency = if index % 4 == 0 { "EUR" } else { "USD" };
    let amount = Money::new((index % 900 + 1).into(), currency);
    let vendor = Party {
        number: Some("V100".into()),
        ..Party::default()
    };

    Facts {
        spend: vec![amount.clone()],
        amount: vec![amount],
        parties: vec![vendor],
        spends: true,
        moves_money: true,
        ..Facts::default()
    }
}

fn payment_draft(index: i64) -> Draft {
    let envelope = Envelope {
        agent: AGENT.into(),
        ..Envelope::new("POST", ACTION)
    };
    let operation = Operation::guess(ACTION, &Default::default());

    Draft {
        fingerprint: format!("{index:064}"),
        duplicate_digest: Some(format!("{index:064}")),
        ..Draft::new(envelope, "company", &operation)
    }
}

/// Fills the journal with payments that have succeeded.
async fn fill(journal: &Arc<Journal>) -> Result<(), Box<dyn Error>> {
    for start in (0..WRITES).step_by(WRITES_PER_TRANSACTION as usize) {
        let policy = policy();
        let transaction = journal.write(move |tx| {
            for index in start..start + WRITES_PER_TRANSACTION {
                let mut draft = payment_draft(index);
                let write = tx.begin(&mut draft, Timestamp::EPOCH)?;
                let facts = payment_facts(index);
                tx.reserve(write, &draft, &facts)?;
                tx.lock_to_party(write, &policy, &facts.parties)?;

                draft.envelope.set_code(None);
                tx.end(write, Ending::new(draft.envelope, "answer"), &[])?;
            }
            Ok(())
        });
        transaction.await?;
    }
    Ok(())
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let folder = tempfile::tempdir()?;
    let journal = Journal::new(folder.path());
    fill(&journal).await?;

    let policy = Arc::new(policy());
    let operation = Operation::classify(ACTION, Default::default(), |_| None)?;
    let mut times = Vec::new();
    let mut rules = 0;
    for round in 0..ROUNDS {
        let policy = policy.clone();
        let operation = operation.clone();
        let draft = payment_draft(WRITES + round as i64);
        let facts = payment_facts(WRITES + round as i64);

        let started = Instant::now();
        let decision = journal.read(move |tx| {
            let history = tx.history(&policy, &draft, &facts)?;
            Ok(decide(&policy, &operation, &facts, &history, tx.now))
        });
        rules = decision.await?.checked.len();
        times.push(started.elapsed());
    }

    times.sort();
    let median = times[ROUNDS / 2];
    let slow = times[ROUNDS * 99 / 100];
    let entries = journal.read(|tx| tx.verify(None)).await?.entries;
    println!("{entries} entries, {rules} rules: median {median:.0?}, 99th percentile {slow:.0?}");
    Ok(())
}
