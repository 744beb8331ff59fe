//! Which currency an amount is in.

use super::{Gather, MONEY, Merged};
use crate::{
    bc::pages,
    clock,
    error::Code,
    json,
    money::Money,
    policy::{Need, Policy},
    sync::Held,
};

/// A refusal to list the ledger setup may pass, so it is believed for this many milliseconds only.
const ASK_AGAIN: i64 = 2000;

impl Gather<'_> {
    /// The currency that a record names, by code or id. Blank is the local currency; `None` means that it names none.
    pub(super) async fn currency(&mut self, record: Merged<'_>) -> Option<Result<String, String>> {
        let record = record.group(&["currencyCode", "currencyId"]);
        let code = record.text("currencyCode");
        // A stored record's code and id agree. In a call they need not.
        let Some(id) = record.text("currencyId").filter(|_| code.is_none() || record.changes(&["currencyId"])) else {
            return record.get("currencyCode").or(record.get("currencyId")).map(|_| Ok(code.unwrap_or_default()));
        };
        let found = self
            .fetch(pages::CURRENCIES, "id", &id)
            .await
            .and_then(|currency| json::field_text(&currency, "code").ok_or("the currency has no code".into()));
        Some(found.and_then(|found| match code {
            Some(code) if !code.eq_ignore_ascii_case(&found) => Err("currencyCode and currencyId disagree".into()),
            _ => Ok(found),
        }))
    }

    /// For a record without an amount: only a currency that the call sets is judged.
    pub(super) async fn own_currency(&mut self, record: Merged<'_>) {
        if self.wants(&[Need::Currency]) {
            match self.currency(record.only_new()).await {
                Some(Ok(currency)) => self.note_currency(&currency),
                Some(Err(why)) => self.lack(&[Need::Currency], why),
                None => {}
            }
        }
    }

    /// Fills in blank currencies. Where the configuration offers no ledger setup they stay blank, and count as the
    /// policy's own.
    pub(super) async fn name_local_currency(&mut self, policy: &Policy) {
        let blank = self.facts.amount.iter().any(|part| part.currency.is_empty())
            || self.facts.currencies.iter().any(String::is_empty);
        let unnamed = !self.facts.amount.is_empty() && policy.layers.iter().any(|layer| layer.file.currency.is_none());
        // A blank beside an unknown currency stands for that one, not for the local one.
        if !(blank || unnamed) || !self.wants(&MONEY) || self.facts.unknown.contains_key(&Need::Currency) {
            return;
        }
        let (learned, company) = (&self.reader.proxy.learned, self.reader.company());
        let known = learned.held().local_currency.get(&company).cloned();
        let local = match known {
            Some((at, local)) if local.is_some() || clock::now_ms() - at < ASK_AGAIN => local,
            _ => {
                let local = match self.reader.list(pages::LEDGER_SETUP, None, None).await {
                    Ok(setup) => setup.first().and_then(|setup| json::field_text(setup, "localCurrencyCode")),
                    Err(failure) if matches!(failure.code, Code::FeatureDisabled | Code::Forbidden) => None,
                    Err(failure) => {
                        return self.lack(&MONEY, format!("the local currency cannot be read: {}", failure.message));
                    }
                };
                let local = local.map(|code| code.to_uppercase());
                learned.held().local_currency.insert(company, (clock::now_ms(), local.clone()));
                local
            }
        };
        let name =
            |currency: &str| if currency.is_empty() { local.clone().unwrap_or_default() } else { currency.to_owned() };
        for totals in [&mut self.facts.amount, &mut self.facts.spend] {
            for part in std::mem::take(totals) {
                Money::new(part.amount, &name(&part.currency)).add_to(totals);
            }
        }
        for currency in std::mem::take(&mut self.facts.currencies).iter() {
            self.note_currency(&name(currency));
        }
        self.facts.local_currency = local;
    }
}
