//! The simulated pages.
//!
//! A field is `name:kind`: `t` text, `c` code, `n` number, `g` GUID, `d` date, `s` timestamp, or options between
//! bars. `*` marks one that cannot be written.

#[derive(Clone, Copy, PartialEq)]
pub enum Shape {
    Lookup,
    Master,
    /// With its party page and its line page.
    Document(u32, u32),
    /// With its document page and its price field.
    Line(u32, &'static str),
    Journal(u32),
    /// With its journal page.
    Entry(u32),
}

pub struct Table {
    pub page: u32,
    pub set: &'static str,
    pub one: &'static str,
    pub shape: Shape,
    /// What new numbers begin with.
    pub prefix: &'static str,
    pub actions: &'static [&'static str],
    fields: &'static [&'static str],
}

pub struct Field {
    pub name: &'static str,
    pub kind: &'static str,
    pub read_only: bool,
}

impl Table {
    pub fn fields(&self) -> impl Iterator<Item = Field> {
        let specs = ["id:g*"]
            .iter()
            .chain(self.fields)
            .flat_map(|group| group.split(", "))
            .filter_map(|spec| spec.split_once(':'));
        specs.map(|(name, kind)| Field { name, kind: kind.trim_end_matches('*'), read_only: kind.ends_with('*') })
    }

    pub fn field(&self, name: &str) -> Option<Field> {
        self.fields().find(|field| field.name == name)
    }

    /// The field that names a record's parent, and the parent's table.
    pub fn parent(&self) -> Option<(&'static str, &'static Table)> {
        match self.shape {
            Shape::Line(page, _) => Some(("documentId", table(page))),
            Shape::Entry(page) => Some(("journalId", table(page))),
            _ => None,
        }
    }
}

pub fn find(page: u32) -> Option<&'static Table> {
    TABLES.iter().find(|table| table.page == page)
}

pub fn table(page: u32) -> &'static Table {
    find(page).expect("the tables refer only to each other")
}

const CHANGED: &str = "lastModifiedDateTime:s*";
const MONEY: &str = "currencyId:g, currencyCode:c";
const PARTY: &str = "number:c, displayName:t, addressLine1:t, city:t, country:c, email:t, phoneNumber:t, taxRegistrationNumber:t, paymentMethodId:g";
const HEADER: &str = "number:c, postingDate:d, dueDate:d, shipToCountry:c, discountAmount:n, totalAmountExcludingTax:n*, totalTaxAmount:n*, totalAmountIncludingTax:n*, status:Draft|Open|Canceled*";
const SALES: &str = "customerId:g, customerNumber:c, customerName:t*, billToCustomerId:g, billToCustomerNumber:c, billToName:t*, sellToCountry:c, billToCountry:c, externalDocumentNumber:c";
const PURCHASE: &str = "vendorId:g, vendorNumber:c, vendorName:t*, payToVendorId:g, payToVendorNumber:c, payToName:t*, buyFromCountry:c, payToCountry:c";
const LINE: &str = "documentId:g, sequence:n, lineType:Comment|Account|Item, lineObjectNumber:c, itemId:g, accountId:g, description:t, quantity:n, discountAmount:n, discountPercent:n, amountExcludingTax:n*, totalTaxAmount:n*, amountIncludingTax:n*";
const ENTRY: &str = "journalId:g, lineNumber:n, postingDate:d, documentNumber:c, externalDocumentNumber:c, amount:n, description:t, comment:t";
const ACCOUNTS: &str = "accountType:G/L Account|Customer|Vendor|Bank Account, accountId:g, accountNumber:c, balanceAccountType:G/L Account|Customer|Vendor|Bank Account, balancingAccountId:g, balancingAccountNumber:c";
const NAMED: &str = "code:c, displayName:t";

const fn new(
    page: u32,
    set: &'static str,
    one: &'static str,
    shape: Shape,
    prefix: &'static str,
    actions: &'static [&'static str],
    fields: &'static [&'static str],
) -> Table {
    Table { page, set, one, shape, prefix, actions, fields }
}

use Shape::{Document, Entry, Journal, Line, Lookup, Master};

#[rustfmt::skip]
pub const TABLES: &[Table] = &[
    new(30009, "Customers", "Customer", Master, "C", &[], &[PARTY, MONEY, "creditLimit:n, balanceDue:n*, blocked: |Ship|Invoice|All", CHANGED]),
    new(30010, "Vendors", "Vendor", Master, "V", &[], &[PARTY, MONEY, "balance:n*, blocked: |Payment|All", CHANGED]),
    new(30008, "Items", "Item", Master, "I", &[], &["number:c, displayName:t, unitPrice:n, unitCost:n, inventory:n", CHANGED]),
    new(30051, "BankAccounts", "BankAccount", Master, "B", &[], &["number:c, displayName:t, iban:c, bankAccountNumber:t", MONEY, CHANGED]),
    new(30014, "Accounts", "Account", Lookup, "", &[], &["number:c, displayName:t", CHANGED]),
    new(30019, "Currencies", "Currency", Lookup, "", &[], &[NAMED]),
    new(30020, "PaymentMethods", "PaymentMethod", Lookup, "", &[], &[NAMED]),
    new(30087, "GeneralLedgerSetup", "GeneralLedgerSetup", Lookup, "", &[], &["localCurrencyCode:c"]),
    new(30012, "SalesInvoices", "SalesInvoice", Document(30009, 30043), "SI-", &["Post", "Send", "Cancel"], &[HEADER, SALES, MONEY, "invoiceDate:d", CHANGED]),
    new(30043, "SalesInvoiceLines", "SalesInvoiceLine", Line(30012, "unitPrice"), "", &[], &[LINE, "unitPrice:n"]),
    new(30028, "SalesOrders", "SalesOrder", Document(30009, 30044), "SO-", &["ShipAndInvoice"], &[HEADER, SALES, MONEY, "orderDate:d", CHANGED]),
    new(30044, "SalesOrderLines", "SalesOrderLine", Line(30028, "unitPrice"), "", &[], &[LINE, "unitPrice:n"]),
    new(30038, "SalesCreditMemos", "SalesCreditMemo", Document(30009, 30046), "SC-", &["Post"], &[HEADER, SALES, MONEY, "creditMemoDate:d, invoiceId:g, invoiceNumber:c", CHANGED]),
    new(30046, "SalesCreditMemoLines", "SalesCreditMemoLine", Line(30038, "unitPrice"), "", &[], &[LINE, "unitPrice:n"]),
    new(30042, "PurchaseInvoices", "PurchaseInvoice", Document(30010, 30047), "PI-", &["Post"], &[HEADER, PURCHASE, MONEY, "invoiceDate:d, vendorInvoiceNumber:c", CHANGED]),
    new(30047, "PurchaseInvoiceLines", "PurchaseInvoiceLine", Line(30042, "unitCost"), "", &[], &[LINE, "unitCost:n"]),
    new(30066, "PurchaseOrders", "PurchaseOrder", Document(30010, 30067), "PO-", &["ReceiveAndInvoice"], &[HEADER, PURCHASE, MONEY, "orderDate:d", CHANGED]),
    new(30067, "PurchaseOrderLines", "PurchaseOrderLine", Line(30066, "directUnitCost"), "", &[], &[LINE, "directUnitCost:n"]),
    new(30016, "Journals", "Journal", Journal(30049), "", &["post"], &[NAMED, CHANGED]),
    new(30049, "JournalLines", "JournalLine", Entry(30016), "", &[], &[ENTRY, ACCOUNTS, CHANGED]),
    new(30061, "VendorPaymentJournals", "VendorPaymentJournal", Journal(30060), "", &[], &[NAMED, CHANGED]),
    new(30060, "VendorPayments", "VendorPayment", Entry(30061), "", &[], &[ENTRY, "vendorId:g, vendorNumber:c, appliesToInvoiceNumber:c", CHANGED]),
    new(30013, "CustomerPaymentJournals", "CustomerPaymentJournal", Journal(30055), "", &[], &[NAMED, CHANGED]),
    new(30055, "CustomerPayments", "CustomerPayment", Entry(30013), "", &[], &[ENTRY, "customerId:g, customerNumber:c, appliesToInvoiceNumber:c", CHANGED]),
    // A page of the kind that a partner adds, for trying a policy's [[pages]].
    new(50100, "ExpenseClaims", "ExpenseClaim", Master, "E", &[], &["number:c, vendorNo:c, description:t, totalAmount:n", CHANGED]),
];
