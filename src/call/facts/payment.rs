//! Payments, journal lines and journals.

use rust_decimal::Decimal;

use super::{
    Gather, MONEY, Merged,
    party::{OF_A_PARTY, ONLY_IN_THE_MASTER},
};
use crate::{
    bc::{
        Effect, Operation, odata,
        pages::{self, Role, Side},
    },
    json,
    policy::{Need, Party},
};

/// The facts that follow from where a line sends its money.
const OF_AN_ACCOUNT: [Need; 5] = [Need::Party, Need::Country, Need::PaymentMethod, Need::Domain, Need::Category];

/// A journal line's two sides: type, id and number.
const SIDES: [[&str; 3]; 2] = [
    ["accountType", "accountId", "accountNumber"],
    ["balanceAccountType", "balancingAccountId", "balancingAccountNumber"],
];

/// Whether a write to a payment or journal line sets how much goes where.
pub fn touches_money(operation: &Operation) -> bool {
    let steering = |key: &String| {
        ["amount", "account", "vendor", "customer", "currency"].iter().any(|word| json::fold(key).contains(word))
    };
    operation.effect == Effect::Create
        || (operation.effect == Effect::Modify && operation.fields().any(|(key, _)| steering(key)))
}

/// What a change from `old` to `new` newly sends out. Reversing the sign is a new movement.
pub fn raise(old: Decimal, new: Decimal) -> Decimal {
    if old.is_sign_negative() == new.is_sign_negative() {
        (new.abs() - old.abs()).max(Decimal::ZERO)
    } else {
        new.abs()
    }
}

impl Gather<'_> {
    pub(super) async fn payment(&mut self, role: Role, line: Merged<'_>) {
        let counts = self.facts.moves_money;
        let currency = self.accounts(role, line, counts).await;
        if !counts {
            return;
        }
        // Paying another party can turn the same figure into another currency, which was never counted.
        let mut before = Gather { facts: Default::default(), needs: [Need::Amount].into(), for_person: false, ..*self };
        let same_currency = line.old.is_some()
            && self.wants(&[Need::Amount])
            && Box::pin(before.accounts(role, line.only_old(), true)).await == currency;
        let old = line.only_old().number("amount").ok().filter(|_| same_currency).unwrap_or_default();
        self.count(line.number("amount"), |new| raise(old, new), currency);
    }

    /// Posting a journal is judged on every line. The lines were counted against the budgets when they were made.
    pub(super) async fn journal(&mut self, page: u32, journal: Merged<'_>) {
        let (Some(id), Some(role), Effect::Action) =
            (journal.text("id"), pages::find(page).map(|page| page.role), self.operation.effect)
        else {
            return;
        };
        match self.reader.children(page, &id).await {
            Err(failure) => self.lack(&[&MONEY[..], &OF_AN_ACCOUNT].concat(), failure.message),
            Ok(lines) => {
                for line in lines.iter().map(Merged::stored) {
                    let currency = self.accounts(role, line, true).await;
                    self.count(line.number("amount"), |amount| amount.abs(), currency);
                    self.show_line(line, line.number("amount").ok());
                }
            }
        }
    }

    /// Notes the parties and accounts of a line. It has no currency field: it takes its party's or its bank's.
    async fn accounts(&mut self, role: Role, line: Merged<'_>, counts: bool) -> Result<String, String> {
        let wanted = counts && self.wants(&MONEY);
        let mut currency = Ok(String::new());
        let sides = match role {
            Role::Payment(side) => vec![(
                Some(if side == Side::Sales { "customer" } else { "vendor" }.to_owned()),
                [side.parties()[0][0], side.parties()[0][1]],
            )],
            _ => SIDES
                .iter()
                .map(|[kind, id, number]| (line.text(kind).map(|kind| odata::option(&kind)), [*id, *number]))
                .collect(),
        };
        for (index, (kind, fields)) in sides.into_iter().enumerate() {
            let account = line.group(&fields);
            if account.text(fields[0]).or(account.text(fields[1])).is_none() {
                if index == 0 && matches!(role, Role::Payment(_)) {
                    self.lack(&OF_A_PARTY, "the payment names no party");
                }
                continue;
            }
            let found = self.account(kind.as_deref(), line, fields, wanted).await;
            currency = match (currency, found) {
                (Ok(one), Ok(other)) if one.is_empty() || (index > 0 && one == other) => Ok(other),
                (Ok(one), Ok(_)) => Ok(one),
                (Err(why), _) | (_, Err(why)) => Err(why),
            };
        }
        match self.currency(line).await {
            Some(stated) if wanted => stated,
            _ => currency,
        }
    }

    async fn account(
        &mut self,
        kind: Option<&str>,
        line: Merged<'_>,
        fields: [&'static str; 2],
        wanted: bool,
    ) -> Result<String, String> {
        let account = line.group(&fields);
        let (id, number) = (account.text(fields[0]), account.text(fields[1]));
        let keys: Vec<(&str, &String)> = [("id", &id), ("number", &number)]
            .into_iter()
            .filter_map(|(field, key)| Some((field, key.as_ref()?)))
            .collect();
        match kind {
            Some(kind @ ("vendor" | "customer")) => {
                let page = if kind == "vendor" { pages::VENDORS } else { pages::CUSTOMERS };
                let master = self.party(page, line, [fields[0], fields[1], ""], wanted).await;
                return if wanted { self.party_currency(master.as_ref()).await } else { Ok(String::new()) };
            }
            Some("bank account") if wanted => {
                let bank = self.fetch(pages::BANK_ACCOUNTS, keys[0].0, keys[0].1).await?;
                return self
                    .currency(Merged::stored(&bank))
                    .await
                    .unwrap_or(Err("the bank account's currency is not shown".into()));
            }
            Some("bank account" | "fixed asset") => {}
            Some("employee" | "ic partner") => {
                self.add_party(Party { id: id.clone(), number: number.clone(), partial: true, ..Party::default() });
                self.lack(&ONLY_IN_THE_MASTER, "the party is neither a customer nor a vendor");
            }
            Some("g/l account") | None => {
                // Without a type a new line takes the previous line's, so the number might be a vendor's.
                for (field, key) in keys.iter().filter(|_| kind.is_none()) {
                    if let Err(why) = self.fetch(pages::ACCOUNTS, field, key).await {
                        self.lack(&OF_A_PARTY, format!("the line does not give its account type, and {why}"));
                        self.add_party(Party {
                            id: id.clone(),
                            number: number.clone(),
                            partial: true,
                            ..Party::default()
                        });
                        return Err(format!("the line does not give its account type, and {why}"));
                    }
                }
                if let Some(id) = id
                    .as_ref()
                    .filter(|_| self.wants(&[Need::Category]) && (number.is_none() || line.changes(&fields[..1])))
                {
                    self.category_by_id(pages::ACCOUNTS, id).await;
                }
                if let Some(number) = &number {
                    self.note(Need::Category, [number.clone()]);
                }
            }
            Some(other) => {
                let why =
                    format!("the account type {:?} does not say where the money goes", crate::text::clip(other, 40));
                self.lack(&OF_AN_ACCOUNT, &why);
                return Err(why);
            }
        }
        Ok(String::new())
    }
}
