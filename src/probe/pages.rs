//! The pages that the proxy reads by itself: whether the account may, and whether they have the fields.

use std::collections::HashMap;

use serde_json::json;

use super::{Tested, Verdict};
use crate::{
    bc::{odata, pages::*},
    error::{Code, Failure},
    lookup::{Extent, Listing, Reader},
    values::{
        json::{self, Object},
        money,
    },
};

pub struct Expected {
    pub page: u32,
    /// The page of the records that this one's belong to.
    parent: Option<u32>,
    /// With spaces between them.
    fields: &'static str,
    /// The fields by which the proxy asks for records, besides the parent's key.
    keys: &'static str,
}

const fn top(page: u32, fields: &'static str, keys: &'static str) -> Expected {
    Expected {
        page,
        parent: None,
        fields,
        keys,
    }
}

const fn under(parent: u32, page: u32, fields: &'static str) -> Expected {
    Expected {
        page,
        parent: Some(parent),
        fields,
        keys: "",
    }
}

const PARTY: &str =
    "id number displayName country email currencyCode paymentMethodId blocked lastModifiedDateTime";
const SALES: &str = "id number customerNumber billToCustomerNumber currencyCode \
                     totalAmountIncludingTax status postingDate lastModifiedDateTime";
const PURCHASE: &str = "id number vendorNumber payToVendorNumber currencyCode \
                        totalAmountIncludingTax status postingDate lastModifiedDateTime";

const AMOUNTS: &str = "totalAmountIncludingTax amount remainingAmount debitAmount creditAmount \
                       quantity unitPrice unitCost directUnitCost";

/// A parent comes before its lines.
pub const EXPECTED: &[Expected] = &[
    top(LEDGER_SETUP, "localCurrencyCode", ""),
    top(CURRENCIES, "id code", "id"),
    top(VENDORS, PARTY, "id number"),
    top(CUSTOMERS, PARTY, "id number"),
    top(ITEMS, "id number unitPrice unitCost inventory", "id number"),
    top(ACCOUNTS, "id number", "id number"),
    top(BANK_ACCOUNTS, "id number currencyCode", "id number"),
    top(PAYMENT_METHODS, "id code", "id"),
    top(SALES_INVOICES, SALES, "id"),
    under(
        SALES_INVOICES,
        SALES_INVOICE_LINES,
        "id documentId quantity unitPrice",
    ),
    top(SALES_CREDIT_MEMOS, SALES, "id"),
    top(SALES_ORDERS, SALES, "id"),
    top(
        PURCHASE_INVOICES,
        PURCHASE,
        "id number vendorNumber payToVendorNumber",
    ),
    under(
        PURCHASE_INVOICES,
        PURCHASE_INVOICE_LINES,
        "id documentId quantity unitCost",
    ),
    top(PURCHASE_CREDIT_MEMOS, PURCHASE, "id"),
    top(PURCHASE_ORDERS, PURCHASE, "id"),
    under(
        PURCHASE_ORDERS,
        PURCHASE_ORDER_LINES,
        "id documentId directUnitCost receivedQuantity invoicedQuantity invoiceQuantity",
    ),
    top(JOURNALS, "id code balancingAccountId", "id"),
    under(
        JOURNALS,
        JOURNAL_LINES,
        "id journalId accountType accountNumber amount postingDate lastModifiedDateTime",
    ),
    top(VENDOR_PAYMENT_JOURNALS, "id balancingAccountId", "id"),
    under(
        VENDOR_PAYMENT_JOURNALS,
        VENDOR_PAYMENTS,
        "id journalId vendorNumber amount appliesToInvoiceNumber lastModifiedDateTime",
    ),
    top(CUSTOMER_PAYMENT_JOURNALS, "id balancingAccountId", "id"),
    under(
        CUSTOMER_PAYMENT_JOURNALS,
        CUSTOMER_PAYMENTS,
        "id journalId customerNumber amount lastModifiedDateTime",
    ),
    top(
        LEDGER_ENTRIES,
        "documentNumber debitAmount creditAmount lastModifiedDateTime",
        "",
    ),
    under(
        VENDOR_PAYMENTS,
        OPEN_VENDOR_ENTRIES,
        "vendorNumber documentNumber remainingAmount",
    ),
    top(ACCOUNTING_PERIODS, "startingDate closed", ""),
];

/// One record of each page that has shown one.
pub type Samples = HashMap<u32, Object>;

pub async fn test(reader: &Reader<'_>, expected: &Expected, samples: &mut Samples) -> Tested {
    let page = expected.page;
    let parent = parent_id(expected, samples);
    let sample = match sample(reader, page, parent.as_deref()).await {
        Ok(sample) => sample,
        Err(failure) if is_left_out(reader, page, &failure).await => {
            return Ok(Verdict::holds(
                "The MCP configuration offers nothing of it, so no write needs it",
            ));
        }
        Err(failure) => return Err(unreadable(expected, &failure, parent.as_deref())),
    };

    let Some(record) = sample else {
        let Some(declared) = reader.declared_fields(page).await else {
            return Err(Verdict::untested(
                "It can be listed, but has no record to show its fields",
            ));
        };
        require_fields(expected, |field| declared.iter().any(|name| name == field))?;
        return Ok(Verdict::holds(
            "It can be listed. It has no record, and its schema names the fields",
        ));
    };

    samples.insert(page, record.clone());
    require_fields(expected, |field| json::field(&record, field).is_some())?;
    require_numbers(&record)?;
    if page == LEDGER_ENTRIES {
        find_nothing_in_the_future(reader, page).await?;
    }
    for key in expected.keys.split_whitespace() {
        find_again(reader, page, &record, key).await?;
    }
    Ok(Verdict::holds("It can be listed, and has the fields"))
}

/// Lines are asked for as the facts ask for them: with a filter on their parent.
async fn sample(
    reader: &Reader<'_>,
    page: u32,
    parent: Option<&str>,
) -> Result<Option<Object>, Failure> {
    let parent_field = find(page).and_then(|page| page.role.parent_field());
    let (Some(field), Some(id)) = (parent_field, parent) else {
        return reader.sample(page, parent).await;
    };

    let listing = Listing {
        extent: Extent::FirstPage,
        ..Listing::by_key(page, field, id, parent)
    };
    let lines = reader.read(listing).await?;

    let belongs = |line: &Object| {
        json::field_text(line, field).is_none_or(|parent| odata::same_key(&parent, id))
    };
    if !lines.iter().all(belongs) {
        return Err(Failure::new(Code::InvalidResponse, "").detail("ignoresFilter", true));
    }
    Ok(lines.into_iter().next())
}

fn require_numbers(record: &Object) -> Result<(), Verdict> {
    for field in AMOUNTS.split_whitespace() {
        if json::field(record, field).is_some_and(|value| money::decimal(value).is_none()) {
            return Err(Verdict::fails(format!("Its {field} is not a plain number")));
        }
    }
    Ok(())
}

/// A read-back asks this page for what has changed since a write left.
async fn find_nothing_in_the_future(reader: &Reader<'_>, page: u32) -> Result<(), Verdict> {
    const WHAT: &str = "A filter on the time of change";

    let arguments = json!({"filter": format!("{MODIFIED} ge 9000-01-01T00:00:00Z"), "top": 1});
    let listed = reader.list_once(page, arguments).await;
    let found = listed.map_err(|failure| Verdict::of_failure(WHAT, &failure))?;
    if found.records.is_empty() {
        return Ok(());
    }
    Err(Verdict::fails(format!("{WHAT} is ignored")))
}

/// Orders and credit memos are read only for writes to them.
async fn is_left_out(reader: &Reader<'_>, page: u32, failure: &Failure) -> bool {
    let only_for_own_writes = [
        SALES_ORDERS,
        PURCHASE_ORDERS,
        SALES_CREDIT_MEMOS,
        PURCHASE_CREDIT_MEMOS,
    ];
    only_for_own_writes.contains(&page)
        && failure.details.contains_key("missingPage")
        && reader.offers_writes(page).await == Some(false)
}

fn parent_id(expected: &Expected, samples: &Samples) -> Option<String> {
    json::field_text(samples.get(&expected.parent?)?, "id")
}

fn unreadable(expected: &Expected, failure: &Failure, parent: Option<&str>) -> Verdict {
    let page = expected.page;

    if failure.details.contains_key("ignoresFilter") {
        return Verdict::fails("Asked for one record's lines, it brings those of others");
    }
    if let Some(right) = failure.details.get("permission") {
        // An object's name can be a partner's or a company's, so only its type and number are given.
        let object = failure.details.get("object").map(json::display);
        let words: Vec<&str> = object.iter().flat_map(|text| text.split(' ')).collect();
        let object = words[..words.len().min(2)].join(" ");
        let right = json::display(right);
        return Verdict::fails(format!("The account lacks {right} on {object}")).change(format!(
            "Give the account a permission set with {right} on {object}."
        ));
    }
    if expected.parent.is_some() && parent.is_none() {
        return Verdict::untested("It needs a parent record, and none could be read");
    }
    if failure.details.contains_key("missingPage") {
        return Verdict::fails("The MCP configuration offers no list of it").change(format!(
            "Add page {page} to the MCP configuration, for reading."
        ));
    }
    Verdict::of_failure("Listing it", failure)
}

fn require_fields(expected: &Expected, has: impl Fn(&str) -> bool) -> Result<(), Verdict> {
    let fields = expected.fields.split_whitespace();
    let missing: Vec<&str> = fields.filter(|field| !has(field)).collect();
    if missing.is_empty() {
        return Ok(());
    }
    Err(Verdict::fails(format!("It lacks {}", missing.join(", "))))
}

/// A filter on the record's own value must bring records with that value, and no others.
async fn find_again(
    reader: &Reader<'_>,
    page: u32,
    record: &Object,
    key: &str,
) -> Result<(), Verdict> {
    let value = json::field_text(record, key).unwrap_or_default();
    if value.is_empty() {
        return Ok(());
    }

    let what = format!("A filter on {key}");
    let arguments = json!({"filter": odata::key_equals(key, &value), "top": 5});
    let listed = reader.list_once(page, arguments).await;
    let found = listed.map_err(|failure| Verdict::of_failure(&what, &failure))?;

    let matches = |other: &Object| {
        json::field_text(other, key).is_some_and(|other| odata::same_key(&other, &value))
    };
    if found.records.is_empty() || !found.records.iter().all(matches) {
        return Err(Verdict::fails(format!(
            "{what} brings other records than it asks for"
        )));
    }
    Ok(())
}
