//! The business rules: numbering, parties, prices, totals and posting.

use rust_decimal::Decimal;
use serde_json::{Value, json};

use super::{
    Record,
    books::{Books, Refusal, number, refuse, text, to_value},
    tables::{self, Shape, Table},
};

const DIALOG: &str = "Application_DialogException";
const CUSTOMERS: u32 = 30009;
const VENDORS: u32 = 30010;

/// Ten percent on everything.
const TAX: Decimal = Decimal::from_parts(1, 0, 0, false, 1);

fn amount(record: &Record, field: &str) -> Decimal {
    record.get(field).and_then(number).unwrap_or_default()
}

fn set(record: &mut Record, field: &str, value: impl Into<Value>) {
    if let Some(slot) = record.get_mut(field) {
        *slot = value.into();
    }
}

impl Books {
    /// Completes an id and a number from whichever the call gave, and returns the record that they name.
    fn link(
        &self,
        page: u32,
        record: &mut Record,
        given: &Record,
        [id, key]: [&str; 2],
    ) -> Result<Option<Record>, Refusal> {
        let table = tables::table(page);
        let own_key = if table.field("number").is_some() { "number" } else { "code" };
        let by = |field, own| {
            Some(text(record, field))
                .filter(|value| given.contains_key(field) && !value.is_empty())
                .map(|value| self.find(page, own, value))
        };
        let found = match (by(id, "id"), by(key, own_key)) {
            (None, None) => return Ok(None),
            (Some(None), _) | (_, Some(None)) if page == 30019 => {
                return refuse(DIALOG, "The \"currencyCode\" does not match to a Currency.");
            }
            (Some(None), _) | (_, Some(None)) => {
                return refuse(DIALOG, format!("The {} cannot be found.", table.one.to_lowercase()));
            }
            (Some(one), Some(other)) if one != other => {
                return refuse(DIALOG, format!("The values of \"{id}\" and \"{key}\" do not match."));
            }
            (Some(Some(found)), _) | (_, Some(Some(found))) => found.clone(),
        };
        set(record, id, found["id"].clone());
        set(record, key, found[own_key].clone());
        Ok(Some(found))
    }

    pub fn check_draft(&self, table: &Table, record: &Record) -> Result<(), Refusal> {
        let document = match table.shape {
            Shape::Line(page, _) => self.find(page, "id", text(record, "documentId")),
            _ => Some(record),
        };
        match document.map(|document| text(document, "status")) {
            None | Some("" | "Draft") => Ok(()),
            Some(_) => refuse(DIALOG, "The action can be applied to a draft invoice only."),
        }
    }

    pub fn validate(&self, table: &Table, record: &mut Record, given: &Record, is_new: bool) -> Result<(), Refusal> {
        if table.field("number").is_some() {
            let taken =
                |number: &str| self.find(table.page, "number", number).is_some_and(|other| other["id"] != record["id"]);
            if text(record, "number").is_empty() {
                let free = (1001 + self.all(table.page).len()..)
                    .map(|next| format!("{}{next}", table.prefix))
                    .find(|number| !taken(number));
                set(record, "number", free);
            } else if taken(text(record, "number")) {
                return refuse(
                    "Internal_EntityWithSameKeyExists",
                    format!(
                        "The record already exists. Identification fields and values: No.='{}'",
                        text(record, "number")
                    ),
                );
            }
        }
        let currency = self.link(30019, record, given, ["currencyId", "currencyCode"])?;
        if let Some((field, parent)) = table.parent() {
            // Unlike the real service, it takes the only journal there is when none is named.
            let only = self.all(parent.page).first().filter(|_| field == "journalId" && text(record, field).is_empty());
            let found = only.or_else(|| self.find(parent.page, "id", text(record, field)));
            set(
                record,
                field,
                found
                    .ok_or_else(|| Refusal("Internal_RecordNotFound", format!("The {} does not exist.", parent.one)))?
                    ["id"]
                    .clone(),
            );
        }
        match table.shape {
            Shape::Document(parties, _) => self.header(parties, record, given, currency.is_some())?,
            Shape::Line(_, price) => {
                self.check_draft(table, record).and_then(|()| self.line(table, price, record, given))?
            }
            Shape::Entry(_) => self.entry(record, given)?,
            _ => {}
        }
        if is_new && text(record, "currencyCode").is_empty() {
            set(record, "currencyCode", "USD");
        }
        Ok(())
    }

    fn header(&self, page: u32, record: &mut Record, given: &Record, has_currency: bool) -> Result<(), Refusal> {
        let [trader, payer] = match page {
            CUSTOMERS => [
                ["customerId", "customerNumber", "customerName", "sellToCountry"],
                ["billToCustomerId", "billToCustomerNumber", "billToName", "billToCountry"],
            ],
            _ => [
                ["vendorId", "vendorNumber", "vendorName", "buyFromCountry"],
                ["payToVendorId", "payToVendorNumber", "payToName", "payToCountry"],
            ],
        };
        let traded = self.link(page, record, given, [trader[0], trader[1]])?;
        let paid = self.link(page, record, given, [payer[0], payer[1]])?.or(traded.clone());
        for (party, fields) in [(&traded, trader), (&paid, payer)] {
            let Some(party) = party else { continue };
            let copied = fields
                .into_iter()
                .zip(["id", "number", "displayName", "country"])
                .filter(|(field, _)| !given.contains_key(*field));
            for (field, own) in copied {
                set(record, field, party[own].clone());
            }
        }
        for field in ["currencyCode", "currencyId"].into_iter().filter(|_| !has_currency) {
            if let Some(party) = &paid {
                set(record, field, party[field].clone());
            }
        }
        if text(record, trader[0]).is_empty() {
            let kind = trader[1].trim_end_matches("Number");
            return refuse(DIALOG, format!("A \"{kind}Number\" or a \"{kind}ID\" must be provided."));
        }
        self.link(30012, record, given, ["invoiceId", "invoiceNumber"])?;
        self.sum(page, record);
        Ok(())
    }

    fn line(&self, table: &Table, price: &str, record: &mut Record, given: &Record) -> Result<(), Refusal> {
        let named = ["itemId", "lineObjectNumber"].iter().any(|field| given.contains_key(*field));
        if text(record, "lineType") == "Comment" && !given.contains_key("lineType") {
            set(
                record,
                "lineType",
                if given.contains_key("accountId") {
                    "Account"
                } else if named {
                    "Item"
                } else {
                    "Comment"
                },
            );
        }
        let (page, id) = if text(record, "lineType") == "Account" { (30014, "accountId") } else { (30008, "itemId") };
        if let Some(sold) = self.link(page, record, given, [id, "lineObjectNumber"])? {
            let own_price =
                sold.get(if price == "unitPrice" { "unitPrice" } else { "unitCost" }).cloned().unwrap_or(0.into());
            for (field, value) in [("description", sold["displayName"].clone()), (price, own_price)]
                .into_iter()
                .filter(|(field, _)| !given.contains_key(*field))
            {
                set(record, field, value);
            }
        }
        if amount(record, "sequence").is_zero() {
            set(
                record,
                "sequence",
                10_000
                    * (1 + self
                        .all(table.page)
                        .iter()
                        .filter(|line| line["documentId"] == record["documentId"])
                        .count()),
            );
        }
        let gross = amount(record, "quantity") * amount(record, price);
        let percent = match given.contains_key("discountAmount") {
            true => (amount(record, "discountAmount") * Decimal::ONE_HUNDRED).checked_div(gross).unwrap_or_default(),
            false => amount(record, "discountPercent"),
        };
        if !(Decimal::ZERO..=Decimal::ONE_HUNDRED).contains(&percent) {
            return refuse(
                "Application_FieldValidationException",
                "The line discount must be between 0 and 100 percent.",
            );
        }
        let discount = (gross * percent / Decimal::ONE_HUNDRED).round_dp(2);
        let (net, tax) = ((gross - discount).round_dp(2), ((gross - discount) * TAX).round_dp(2));
        let figures = [
            ("discountPercent", percent.round_dp(5)),
            ("discountAmount", discount),
            ("amountExcludingTax", net),
            ("totalTaxAmount", tax),
            ("amountIncludingTax", net + tax),
        ];
        for (field, figure) in figures {
            set(record, field, to_value(figure));
        }
        Ok(())
    }

    fn entry(&self, record: &mut Record, given: &Record) -> Result<(), Refusal> {
        self.link(VENDORS, record, given, ["vendorId", "vendorNumber"])?;
        self.link(CUSTOMERS, record, given, ["customerId", "customerNumber"])?;
        for [kind, id, number] in [
            ["accountType", "accountId", "accountNumber"],
            ["balanceAccountType", "balancingAccountId", "balancingAccountNumber"],
        ] {
            let page = [("Vendor", VENDORS), ("Customer", CUSTOMERS), ("Bank Account", 30051)]
                .into_iter()
                .find(|(name, _)| *name == text(record, kind));
            self.link(page.map_or(30014, |(_, page)| page), record, given, [id, number])?;
        }
        if amount(record, "lineNumber").is_zero() {
            set(record, "lineNumber", 10_000 * self.revision);
        }
        Ok(())
    }

    fn sum(&self, parties: u32, header: &mut Record) {
        let line_pages = tables::TABLES.iter().filter_map(|table| {
            if let Shape::Document(own, lines) = table.shape { (own == parties).then_some(lines) } else { None }
        });
        let lines = line_pages.flat_map(|page| self.all(page)).filter(|line| line["documentId"] == header["id"]);
        let net =
            lines.map(|line| amount(line, "amountExcludingTax")).sum::<Decimal>() - amount(header, "discountAmount");
        let tax = (net * TAX).round_dp(2);
        for (field, figure) in
            [("totalAmountExcludingTax", net), ("totalTaxAmount", tax), ("totalAmountIncludingTax", net + tax)]
        {
            set(header, field, to_value(figure));
        }
    }

    /// Brings a document's totals up to date after a change to one of its lines.
    pub fn total(&mut self, table: &Table, line: &Record) {
        let Shape::Line(page, _) = table.shape else { return };
        if let (Some(mut header), Shape::Document(parties, _)) =
            (self.find(page, "id", text(line, "documentId")).cloned(), tables::table(page).shape)
        {
            self.sum(parties, &mut header);
            self.put(page, header);
        }
    }

    pub fn act(&mut self, table: &Table, action: &str, id: &str) -> Result<Value, Refusal> {
        let mut record = self.get(table, id)?;
        let id = text(&record, "id").to_owned();
        let done = json!({"location": format!("{}({id})", table.set), "id": id});
        let (parties, lines) = match table.shape {
            Shape::Document(parties, lines) => (parties, lines),
            Shape::Journal(lines) if self.find(lines, "journalId", &id).is_some() => {
                self.remove_where(lines, "journalId", &id);
                return Ok(done);
            }
            _ => return refuse(DIALOG, "There is nothing to post."),
        };
        let mut owed = amount(&record, "totalAmountIncludingTax");
        match action {
            "Send" => return Ok(done),
            "Cancel" if text(&record, "status") != "Open" => {
                return refuse(DIALOG, "The action can be applied to a posted invoice only.");
            }
            "Cancel" => owed = -owed,
            _ if self.check_draft(table, &record).map(|()| self.find(lines, "documentId", &id).is_none())? => {
                return refuse(DIALOG, "There is nothing to post.");
            }
            _ if table.page == 30038 => owed = -owed,
            _ => {}
        }
        let (payer, balance) =
            if parties == CUSTOMERS { ("billToCustomerId", "balanceDue") } else { ("payToVendorId", "balance") };
        if let Some(mut party) = self.find(parties, "id", text(&record, payer)).cloned() {
            let new_balance = to_value(amount(&party, balance) + owed);
            set(&mut party, balance, new_balance);
            self.put(parties, party);
        }
        set(&mut record, "status", if action == "Cancel" { "Canceled" } else { "Open" });
        if action.ends_with("AndInvoice") {
            self.invoice(table, record);
        } else {
            self.put(table.page, record);
        }
        Ok(done)
    }

    /// An invoiced order goes, and a posted invoice takes its place.
    fn invoice(&mut self, orders: &Table, order: Record) {
        let (invoices, Shape::Document(_, lines)) =
            (tables::table(if orders.page == 30028 { 30012 } else { 30042 }), orders.shape)
        else {
            return;
        };
        self.remove_where(orders.page, "id", text(&order, "id"));
        self.remove_where(lines, "documentId", text(&order, "id"));
        let copied = |name| {
            order.get(name).or(order.get("postingDate").filter(|_| name == "invoiceDate")).cloned().unwrap_or("".into())
        };
        let mut invoice: Record = invoices.fields().map(|field| (field.name.to_owned(), copied(field.name))).collect();
        set(&mut invoice, "id", uuid::Uuid::new_v4().to_string());
        set(&mut invoice, "number", format!("{}{}", invoices.prefix, text(&order, "number")));
        self.put(invoices.page, invoice);
    }
}
