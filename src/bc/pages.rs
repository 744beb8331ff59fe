//! The standard API v2.0 pages, by page id: one entity name can stand for several pages with different fields.

use super::name::Name;
use crate::values::text;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Side {
    Sales,
    Purchase,
}

/// The fields that name one party.
#[derive(Debug, Clone, Copy)]
pub struct PartyFields {
    pub id: &'static str,
    pub number: &'static str,
    /// Payments and journal lines show no name.
    pub name: Option<&'static str>,
}

impl PartyFields {
    /// The fields by which a call chooses the party.
    pub fn keys(self) -> [&'static str; 2] {
        [self.id, self.number]
    }

    pub fn without_name(self) -> Self {
        Self { name: None, ..self }
    }
}

impl Side {
    /// The page of this side's parties: customers or vendors.
    pub fn master(self) -> u32 {
        match self {
            Side::Sales => CUSTOMERS,
            Side::Purchase => VENDORS,
        }
    }

    pub fn invoices(self) -> u32 {
        match self {
            Side::Sales => SALES_INVOICES,
            Side::Purchase => PURCHASE_INVOICES,
        }
    }

    /// The page of the journals that hold this side's payments.
    pub fn payment_journals(self) -> u32 {
        match self {
            Side::Sales => CUSTOMER_PAYMENT_JOURNALS,
            Side::Purchase => VENDOR_PAYMENT_JOURNALS,
        }
    }

    /// The party traded with, then the party that pays or is paid.
    pub fn parties(self) -> [PartyFields; 2] {
        match self {
            Side::Sales => [
                PartyFields {
                    id: "customerId",
                    number: "customerNumber",
                    name: Some("customerName"),
                },
                PartyFields {
                    id: "billToCustomerId",
                    number: "billToCustomerNumber",
                    name: Some("billToName"),
                },
            ],
            Side::Purchase => [
                PartyFields {
                    id: "vendorId",
                    number: "vendorNumber",
                    name: Some("vendorName"),
                },
                PartyFields {
                    id: "payToVendorId",
                    number: "payToVendorNumber",
                    name: Some("payToName"),
                },
            ],
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Role {
    Party(Side),
    /// `spends` lists the actions that send money out; `lines` is the page of its lines.
    Document {
        side: Side,
        lines: u32,
        spends: &'static [&'static str],
    },
    Line {
        document: u32,
        price: &'static str,
    },
    Journal,
    JournalLine,
    Payment(Side),
    /// Moves no money and names no party.
    Plain,
}

#[derive(Debug)]
pub struct Page {
    pub id: u32,
    /// The entity set, as tool names spell it.
    pub set: &'static str,
    /// One record, as an accountant would call it.
    pub noun: &'static str,
    pub role: Role,
}

pub const ITEMS: u32 = 30008;
pub const CUSTOMERS: u32 = 30009;
pub const VENDORS: u32 = 30010;
pub const SALES_INVOICES: u32 = 30012;
pub const ACCOUNTS: u32 = 30014;
pub const JOURNALS: u32 = 30016;
pub const LEDGER_ENTRIES: u32 = 30018;
pub const CURRENCIES: u32 = 30019;
pub const PAYMENT_METHODS: u32 = 30020;
pub const SALES_CREDIT_MEMOS: u32 = 30038;
pub const PURCHASE_INVOICES: u32 = 30042;
pub const JOURNAL_LINES: u32 = 30049;
pub const BANK_ACCOUNTS: u32 = 30051;
pub const OPEN_VENDOR_ENTRIES: u32 = 30073;
pub const ACCOUNTING_PERIODS: u32 = 30086;
pub const LEDGER_SETUP: u32 = 30087;
pub const APPROVAL_ENTRIES: u32 = 30094;

pub const CUSTOMER_PAYMENT_JOURNALS: u32 = 30013;
pub const SALES_ORDERS: u32 = 30028;
const SALES_QUOTES: u32 = 30037;
pub const SALES_INVOICE_LINES: u32 = 30043;
const SALES_ORDER_LINES: u32 = 30044;
const SALES_QUOTE_LINES: u32 = 30045;
const SALES_CREDIT_MEMO_LINES: u32 = 30046;
pub const PURCHASE_INVOICE_LINES: u32 = 30047;
pub const CUSTOMER_PAYMENTS: u32 = 30055;
pub const VENDOR_PAYMENTS: u32 = 30060;
pub const VENDOR_PAYMENT_JOURNALS: u32 = 30061;
pub const PURCHASE_ORDERS: u32 = 30066;
pub const PURCHASE_ORDER_LINES: u32 = 30067;
pub const PURCHASE_CREDIT_MEMOS: u32 = 30083;
const PURCHASE_CREDIT_MEMO_LINES: u32 = 30084;

/// Journal lines are one table, of which each of these pages shows a part. No page shows the rest, such as the lines
/// of employees and fixed assets, and invoice lines.
pub const JOURNAL_LINE_PAGES: [u32; 3] = [JOURNAL_LINES, VENDOR_PAYMENTS, CUSTOMER_PAYMENTS];
/// Quotes and orders, which are gone once they are invoiced in full.
pub const CONSUMED_DOCUMENTS: [u32; 3] = [SALES_ORDERS, SALES_QUOTES, PURCHASE_ORDERS];

/// The names that a line's price has on the different pages.
pub const PRICES: [&str; 3] = ["unitPrice", "unitCost", "directUnitCost"];
pub const MODIFIED: &str = "lastModifiedDateTime";
pub const COUNTRY_FIELDS: [&str; 6] = [
    "country",
    "sellToCountry",
    "billToCountry",
    "shipToCountry",
    "buyFromCountry",
    "payToCountry",
];

/// Actions on a document that move no money.
pub const HARMLESS_ACTIONS: [&str; 1] = ["send"];
/// Standard actions that may move money. Any other is taken to send the document's total out.
pub const KNOWN_ACTIONS: [&str; 9] = [
    "post",
    "postandsend",
    "cancel",
    "cancelandsend",
    "makecorrectivecreditmemo",
    "shipandinvoice",
    "receiveandinvoice",
    "makeinvoice",
    "makeorder",
];
/// Actions that post an invoice or a credit memo.
pub const POSTING_ACTIONS: [&str; 2] = ["post", "postandsend"];
/// Actions that invoice an order, in full or in part.
pub const INVOICING_ACTIONS: [&str; 2] = ["shipandinvoice", "receiveandinvoice"];
/// Actions after which the document may be gone.
pub const CONSUMING_ACTIONS: [&str; 4] = [
    "shipandinvoice",
    "receiveandinvoice",
    "makeinvoice",
    "makeorder",
];
/// Actions on a sales invoice that credit it.
pub const CREDITING_ACTIONS: [&str; 3] = ["cancel", "cancelandsend", "makecorrectivecreditmemo"];

const fn page(id: u32, set: &'static str, noun: &'static str, role: Role) -> Page {
    Page {
        id,
        set,
        noun,
        role,
    }
}

use Role::{Document, Journal, JournalLine, Line, Party, Payment, Plain};
use Side::{Purchase, Sales};

const PAGES: &[Page] = &[
    page(CUSTOMERS, "Customers", "Customer", Party(Sales)),
    page(VENDORS, "Vendors", "Vendor", Party(Purchase)),
    // Cancelling an invoice posts a credit memo, and cancelling a credit memo posts an invoice.
    page(
        SALES_INVOICES,
        "SalesInvoices",
        "Sales invoice",
        Document {
            side: Sales,
            lines: SALES_INVOICE_LINES,
            spends: &["cancel", "cancelandsend"],
        },
    ),
    page(
        SALES_ORDERS,
        "SalesOrders",
        "Sales order",
        Document {
            side: Sales,
            lines: SALES_ORDER_LINES,
            spends: &[],
        },
    ),
    page(
        SALES_QUOTES,
        "SalesQuotes",
        "Sales quote",
        Document {
            side: Sales,
            lines: SALES_QUOTE_LINES,
            spends: &[],
        },
    ),
    page(
        SALES_CREDIT_MEMOS,
        "SalesCreditMemos",
        "Sales credit memo",
        Document {
            side: Sales,
            lines: SALES_CREDIT_MEMO_LINES,
            spends: &["post", "postandsend"],
        },
    ),
    page(
        PURCHASE_INVOICES,
        "PurchaseInvoices",
        "Invoice",
        Document {
            side: Purchase,
            lines: PURCHASE_INVOICE_LINES,
            spends: &["post"],
        },
    ),
    page(
        PURCHASE_ORDERS,
        "PurchaseOrders",
        "Purchase order",
        Document {
            side: Purchase,
            lines: PURCHASE_ORDER_LINES,
            spends: &["receiveandinvoice"],
        },
    ),
    page(
        PURCHASE_CREDIT_MEMOS,
        "PurchaseCreditMemos",
        "Purchase credit memo",
        Document {
            side: Purchase,
            lines: PURCHASE_CREDIT_MEMO_LINES,
            spends: &["cancel"],
        },
    ),
    page(
        SALES_INVOICE_LINES,
        "SalesInvoiceLines",
        "Line",
        Line {
            document: SALES_INVOICES,
            price: "unitPrice",
        },
    ),
    page(
        SALES_ORDER_LINES,
        "SalesOrderLines",
        "Line",
        Line {
            document: SALES_ORDERS,
            price: "unitPrice",
        },
    ),
    page(
        SALES_QUOTE_LINES,
        "SalesQuoteLines",
        "Line",
        Line {
            document: SALES_QUOTES,
            price: "unitPrice",
        },
    ),
    page(
        SALES_CREDIT_MEMO_LINES,
        "SalesCreditMemoLines",
        "Line",
        Line {
            document: SALES_CREDIT_MEMOS,
            price: "unitPrice",
        },
    ),
    page(
        PURCHASE_INVOICE_LINES,
        "PurchaseInvoiceLines",
        "Line",
        Line {
            document: PURCHASE_INVOICES,
            price: "unitCost",
        },
    ),
    page(
        PURCHASE_ORDER_LINES,
        "PurchaseOrderLines",
        "Line",
        Line {
            document: PURCHASE_ORDERS,
            price: "directUnitCost",
        },
    ),
    page(
        PURCHASE_CREDIT_MEMO_LINES,
        "PurchaseCreditMemoLines",
        "Line",
        Line {
            document: PURCHASE_CREDIT_MEMOS,
            price: "unitCost",
        },
    ),
    page(JOURNALS, "Journals", "Journal", Journal),
    page(
        VENDOR_PAYMENT_JOURNALS,
        "VendorPaymentJournals",
        "Payment journal",
        Journal,
    ),
    page(
        CUSTOMER_PAYMENT_JOURNALS,
        "CustomerPaymentJournals",
        "Receipt journal",
        Journal,
    ),
    page(JOURNAL_LINES, "JournalLines", "Journal line", JournalLine),
    page(
        VENDOR_PAYMENTS,
        "VendorPayments",
        "Payment",
        Payment(Purchase),
    ),
    page(
        CUSTOMER_PAYMENTS,
        "CustomerPayments",
        "Customer payment",
        Payment(Sales),
    ),
    page(ITEMS, "Items", "Item", Plain),
    page(ACCOUNTS, "Accounts", "G/L account", Plain),
    page(CURRENCIES, "Currencies", "Currency", Plain),
    page(PAYMENT_METHODS, "PaymentMethods", "Payment method", Plain),
    page(BANK_ACCOUNTS, "BankAccounts", "Bank account", Plain),
    page(
        LEDGER_SETUP,
        "GeneralLedgerSetup",
        "General ledger setup",
        Plain,
    ),
];

/// The pages that the proxy only reads. They have no role, so a write to one has unknown facts.
const ONLY_READ: [(u32, &str); 12] = [
    (LEDGER_ENTRIES, "GeneralLedgerEntries"),
    (OPEN_VENDOR_ENTRIES, "ApplyVendorEntries"),
    (ACCOUNTING_PERIODS, "AccountingPeriods"),
    (APPROVAL_ENTRIES, "ApprovalEntries"),
    (30015, "TaxGroups"),
    (30023, "PaymentTerms"),
    (30024, "ShipmentMethods"),
    (30025, "ItemCategories"),
    (30030, "UnitsOfMeasure"),
    (30036, "TaxAreas"),
    (30052, "ItemVariants"),
    (30076, "Locations"),
];

pub fn find(id: u32) -> Option<&'static Page> {
    PAGES.iter().find(|page| page.id == id)
}

/// The page that a tool belongs to.
pub fn of_tool(tool: &str) -> Option<&'static Page> {
    find(Name::parse(tool)?.page?)
}

/// A page's entity set, as tool names spell it.
pub fn entity_set(id: u32) -> Option<&'static str> {
    if let Some(page) = find(id) {
        return Some(page.set);
    }
    let (_, set) = ONLY_READ.iter().find(|(page, _)| *page == id)?;
    Some(set)
}

/// A page's records in plain words, such as "purchase invoices".
pub fn in_words(id: u32) -> Option<String> {
    entity_set(id).map(text::camel_case_in_words)
}

/// The API v2.0 page for one of API v1, and any other page itself.
pub fn in_current_version(page: u32) -> u32 {
    if (20000..20100).contains(&page) {
        page + 10000
    } else {
        page
    }
}

/// Whether it is one of Microsoft's API pages, which have no field called `company`.
pub fn is_standard(page: u32) -> bool {
    (30000..30400).contains(&in_current_version(page))
}

/// The page that lists a journal line's accounts, by their type in lower case. These are also the only types whose
/// lines the page of journal lines shows.
pub fn of_account_type(account_type: &str) -> Option<u32> {
    match account_type {
        "g/l account" => Some(ACCOUNTS),
        "customer" => Some(CUSTOMERS),
        "vendor" => Some(VENDORS),
        "bank account" => Some(BANK_ACCOUNTS),
        _ => None,
    }
}

impl Page {
    /// One record, as tool names spell it.
    pub fn entity(&self) -> String {
        match self.set.strip_suffix("ies") {
            Some(stem) => format!("{stem}y"),
            None => self.set.trim_end_matches('s').to_owned(),
        }
    }
}

impl Role {
    /// The field by which a record of this kind names the record it belongs to.
    pub fn parent_field(self) -> Option<&'static str> {
        match self {
            Line { .. } => Some("documentId"),
            JournalLine | Payment(_) => Some("journalId"),
            _ => None,
        }
    }
}
