//! What the journal keeps of a write that waits for a person.

use crate::{
    bc::Operation,
    journal::{approvals::Shown, runs::run_of, writes::Draft},
    policy::{
        Policy, Quorum, USUAL_APPROVAL_LIFE, Verdict,
        fields::{self, REDACTED},
        keys,
    },
    system::crypto,
    values::{
        clock,
        json::{self, Object},
    },
};

/// The end of a shorter value would give too much of it away.
const SHORTEST_WITH_ENDING: usize = 12;
const ENDING_LENGTH: usize = 4;

pub fn shown(draft: &Draft, operation: &Operation, verdict: Verdict, policy: &Policy) -> Shown {
    let arguments = shown_arguments(draft, operation, policy);
    let on_a_server = draft.member.is_some();
    let usual_life = if on_a_server {
        clock::DAY
    } else {
        USUAL_APPROVAL_LIFE
    };
    let life = policy.approval_life(&verdict, usual_life);

    let mut tiers = verdict.quorums;
    if on_a_server && tiers.is_empty() {
        tiers.push(Quorum::one_approver());
    }
    Shown {
        agent: draft.envelope.agent.clone(),
        environment: draft.envelope.environment.clone(),
        company: draft.envelope.company.clone(),
        tool: operation.action.clone(),
        effect: operation.effect,
        arguments,
        reason: draft.intent.reason.clone(),
        facts: draft.intent.facts.clone().unwrap_or_default(),
        rules: verdict.violations,
        // On a server, Entra proves who answers.
        needs_code: !on_a_server && policy.files().any(|file| file.approvals.totp),
        tiers,
        requester: draft.member.as_ref().map(|member| member.name.clone()),
        identity: identity(draft),
        import: draft.import.clone(),
        summary: draft.envelope.summary.clone(),
        valid_for_seconds: (life != USUAL_APPROVAL_LIFE).then(|| clock::seconds_rounded_up(life)),
        run: draft.step.as_deref().map(|step| run_of(step).to_owned()),
    }
}

/// Equal writes with different keys, or in different batches, are different writes, and each is approved by itself.
pub fn identity(draft: &Draft) -> Option<String> {
    if let Some(key) = &draft.key {
        return Some(crypto::short_name(&["key", &keys::hashed(key)]));
    }
    let (_, step_name) = draft.step.as_deref()?.split_once('/')?;
    Some(crypto::short_name(&[draft.plan.as_deref()?, step_name]))
}

/// The person must have something to compare with a letter or a phone call: the end of a long, protected value.
fn shown_arguments(draft: &Draft, operation: &Operation, policy: &Policy) -> Object {
    let Some(stored) = &draft.intent.operation else {
        return Object::new();
    };

    let mut arguments = stored.arguments.clone();
    for (key, value) in &mut arguments {
        let is_protected = policy
            .files()
            .any(|file| fields::named(&file.fields.protect, key));
        if *value != REDACTED || !is_protected {
            continue;
        }

        let given: Vec<char> = json::display(&operation.arguments[key]).chars().collect();
        if given.len() >= SHORTEST_WITH_ENDING {
            let ending = String::from_iter(&given[given.len() - ENDING_LENGTH..]);
            *value = format!("{REDACTED} ending in {ending}").into();
        }
    }
    arguments
}
