//! The custom pages that a policy describes.

use rust_decimal::Decimal;

use super::{
    Gather, MONEY, Merged, Spend, Unknown,
    party::{self, MASTER_FIELDS, Master, OF_A_PARTY, ONLY_IN_THE_MASTER},
    record,
};
use crate::{
    bc::{Effect, odata, pages},
    policy::{Party, file::CustomPage},
    values::json::Object,
};

pub async fn read(gather: &mut Gather<'_>, page: &CustomPage) {
    if page.amount.is_none() && page.party.is_none() && !gather.is_for_approval() {
        return;
    }

    let key_field = page.key.as_ref().map_or("id", |field| &field.text);
    let mut stored = None;
    match record::read(gather, key_field).await {
        Ok(record) => stored = record,
        Err(why) => mark_all_unknown(gather, page, &why),
    }
    let record = gather.merged_with(stored.as_ref());

    if let Some(field) = &page.party
        && gather.wants(&OF_A_PARTY)
    {
        note_party(gather, record, &field.text).await;
    }
    if let Some(field) = &page.amount {
        count_amount(gather, page, record, &field.text);
    }
}

fn mark_all_unknown(gather: &mut Gather<'_>, page: &CustomPage, why: &Unknown) {
    if page.amount.is_some() {
        gather.mark_unknown(&MONEY, why);
    }
    if page.party.is_some() {
        gather.mark_unknown(&OF_A_PARTY, why);
    }
}

fn count_amount(gather: &mut Gather<'_>, page: &CustomPage, record: Merged<'_>, field: &str) {
    let currency_field = page
        .currency
        .as_ref()
        .map_or("currencyCode", |field| &field.text);
    let effect = gather.operation.effect;
    if effect == Effect::Delete {
        return;
    }
    let party_field = page.party.as_ref().map(|field| field.text.as_str());
    gather.facts.changes_party = record.replaces(party_field.as_slice());
    let moves_money = gather.facts.changes_party || record.changes(&[field, currency_field]);
    if effect == Effect::Modify && !moves_money {
        return;
    }

    let stored = record.only_old();
    let currency = currency_in(record, currency_field);

    // An action is counted in full: nothing says whether its record was counted when it was made.
    let mut counted_before = Decimal::ZERO;
    if effect == Effect::Modify && currency == currency_in(stored, currency_field) {
        counted_before = stored.number(field).unwrap_or_default();
    }

    gather.count(
        record.number(field),
        Spend::Above(counted_before),
        Ok(currency),
    );
}

fn currency_in(record: Merged<'_>, field: &str) -> String {
    record.text(field).unwrap_or_default().to_uppercase()
}

/// A custom page's party may be a vendor, a customer, or neither.
async fn note_party(gather: &mut Gather<'_>, record: Merged<'_>, field: &str) {
    let Some(key) = record.text(field) else {
        gather.mark_unknown(&OF_A_PARTY, format!("{field} is not given"));
        return;
    };
    let key_field = match odata::guid(&key) {
        Some(_) => "id",
        None => "number",
    };
    let reference = Object::from_iter([(key_field.to_owned(), key.as_str().into())]);
    let reference = Merged::given(&reference);

    let mut is_found = false;
    let mut is_partial = false;
    for page in [pages::VENDORS, pages::CUSTOMERS] {
        match gather.reader.one(page, key_field, &key, None).await {
            Ok(Some(_)) => {
                let master =
                    party::note(gather, page, reference, MASTER_FIELDS, Master::Required).await;
                is_found |= master.is_some();
            }
            Ok(None) => {}
            Err(_) => is_partial = true,
        }
    }
    if is_found {
        return;
    }

    gather.note_party(Party {
        number: Some(key),
        partial: is_partial,
        ..Party::default()
    });
    let why = "the party is no customer or vendor that can be read";
    gather.mark_unknown(&ONLY_IN_THE_MASTER, why);
}
