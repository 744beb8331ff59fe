//! Payments and journal lines.

use rust_decimal::Decimal;

use super::{Gather, MONEY, Merged, Spend, Unknown, accounts};
use crate::{bc::pages::Role, policy::Need};

const ACCOUNT_NUMBERS: [&str; 4] = [
    "vendorNumber",
    "customerNumber",
    "accountNumber",
    "balancingAccountNumber",
];

const PARTY_FIELDS: [&str; 7] = [
    "vendorNumber",
    "vendorId",
    "customerNumber",
    "customerId",
    "accountNumber",
    "accountId",
    "accountType",
];

pub async fn read(gather: &mut Gather<'_>, role: Role, line: Merged<'_>) {
    if !gather.facts.moves_money {
        accounts::note(gather, role, line).await;
        return;
    }

    let currency = accounts::note_with_currency(gather, role, line).await;
    gather.facts.changes_party = line.replaces(&PARTY_FIELDS);
    let counted_before = counted_before(gather, role, line, &currency).await;
    gather.count(
        line.number("amount"),
        Spend::Above(counted_before),
        currency,
    );
}

/// The stored amount, if it is in the same currency. Paying another party can turn the same figure into another
/// currency, which was never counted.
async fn counted_before(
    gather: &mut Gather<'_>,
    role: Role,
    line: Merged<'_>,
    currency: &Result<String, Unknown>,
) -> Decimal {
    if line.old.is_none() || !gather.wants(&[Need::Amount]) {
        return Decimal::ZERO;
    }

    let stored = line.only_old();
    let mut scratch = gather.scratch_for_amount();
    let stored_currency = Box::pin(accounts::note_with_currency(&mut scratch, role, stored)).await;
    if stored_currency == *currency {
        return stored.number("amount").unwrap_or_default();
    }

    if !line.changes(&ACCOUNT_NUMBERS) {
        let why = "a line may keep its currency when an account is changed by id; give the number";
        gather.mark_unknown(&MONEY, why);
    }
    Decimal::ZERO
}
