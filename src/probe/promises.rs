//! What the proxy promises, and the assumptions that each promise rests on.

use serde::Serialize;

use super::{
    Assumption::{self, *},
    Finding, Status,
};
use crate::bc::pages::*;

struct Promise {
    promise: &'static str,
    /// What happens if it does not hold.
    otherwise: &'static str,
    needs: &'static [Assumption],
}

const UNKNOWN_FACTS: &str = "the policy's on_unknown decides such a write";

const PROMISES: &[Promise] = &[
    Promise {
        promise: "Limits and budgets see what a purchase is worth",
        otherwise: UNKNOWN_FACTS,
        needs: &[
            Filters,
            Page(LEDGER_SETUP),
            Page(CURRENCIES),
            Page(VENDORS),
            Page(PURCHASE_INVOICES),
            Page(PURCHASE_INVOICE_LINES),
            Page(PURCHASE_CREDIT_MEMOS),
            Page(PURCHASE_ORDERS),
        ],
    },
    Promise {
        promise: "Limits and budgets see what a sale or a credit is worth",
        otherwise: UNKNOWN_FACTS,
        needs: &[
            Filters,
            Page(LEDGER_SETUP),
            Page(CURRENCIES),
            Page(CUSTOMERS),
            Page(SALES_INVOICES),
            Page(SALES_INVOICE_LINES),
            Page(SALES_CREDIT_MEMOS),
            Page(SALES_ORDERS),
        ],
    },
    Promise {
        promise: "Limits and budgets see payments and journals",
        otherwise: UNKNOWN_FACTS,
        needs: &[
            Filters,
            Page(LEDGER_SETUP),
            Page(BANK_ACCOUNTS),
            Page(ACCOUNTS),
            Page(JOURNALS),
            Page(JOURNAL_LINES),
            Page(VENDOR_PAYMENT_JOURNALS),
            Page(VENDOR_PAYMENTS),
            Page(CUSTOMER_PAYMENT_JOURNALS),
            Page(CUSTOMER_PAYMENTS),
        ],
    },
    Promise {
        promise: "Rules on parties, payment methods and categories apply",
        otherwise: UNKNOWN_FACTS,
        needs: &[
            Filters,
            Page(VENDORS),
            Page(CUSTOMERS),
            Page(PAYMENT_METHODS),
            Page(ITEMS),
            Page(ACCOUNTS),
        ],
    },
    Promise {
        promise: "Duplicate invoices, overpayments and unreceived orders are caught",
        otherwise: UNKNOWN_FACTS,
        needs: &[
            Filters,
            Select,
            Paging,
            Page(VENDORS),
            Page(PURCHASE_INVOICES),
            Page(PURCHASE_ORDER_LINES),
            Page(VENDOR_PAYMENTS),
        ],
    },
    Promise {
        promise: "A payment is compared with what is still open on its invoice",
        otherwise: "the vendor's whole balance stands in, which can hide an overpayment",
        needs: &[Page(OPEN_VENDOR_ENTRIES)],
    },
    Promise {
        promise: "Postings into closed periods are caught",
        otherwise: UNKNOWN_FACTS,
        needs: &[Page(ACCOUNTING_PERIODS)],
    },
    Promise {
        promise: "A write whose answer is lost is read back, on the pages that can be listed",
        otherwise: "check each such write in Business Central yourself",
        needs: &[
            Filters,
            ChangeFilter,
            ChangeTimes,
            ServerClock,
            Etags,
            Draft,
        ],
    },
    Promise {
        promise: "A lost payment or journal line is told from one that was posted",
        otherwise: "it may stay unknown until a person settles it",
        needs: &[ChangeFilter, Page(LEDGER_ENTRIES)],
    },
    Promise {
        promise: "A refusal is told from a success and from an outage",
        otherwise: "do not rely on an error to mean that nothing was written",
        needs: &[ErrorShapes],
    },
    Promise {
        promise: "Totals cover the whole list",
        otherwise: "do not rely on a total",
        needs: &[Filters, Select, Count, Paging, Page(SALES_INVOICES)],
    },
];

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Judged {
    pub promise: &'static str,
    pub status: Status,
    /// The assumptions that have that status, unless it holds.
    pub because_of: Vec<String>,
    pub otherwise: &'static str,
}

/// An assumption that was not asked for, as the draft mostly is not, counts for nothing.
pub fn judge(findings: &[Finding]) -> Vec<Judged> {
    let judge_one = |promise: &Promise| {
        let relevant = || {
            let all = findings.iter();
            all.filter(|finding| promise.needs.contains(&finding.assumption))
        };
        let worst = relevant().map(|finding| finding.verdict.status).max();
        let status = worst.unwrap_or(Status::Untested);

        let because_of = relevant()
            .filter(|finding| status != Status::Holds && finding.verdict.status == status)
            .map(|finding| finding.assumption.name())
            .collect();
        Judged {
            promise: promise.promise,
            status,
            because_of,
            otherwise: promise.otherwise,
        }
    };
    PROMISES.iter().map(judge_one).collect()
}
