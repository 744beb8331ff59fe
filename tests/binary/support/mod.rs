//! What the tests of the binary share: a world to run it in, a host to talk to it, and small
//! helpers.

pub mod console;
mod host;
pub mod http;
pub mod mock;
mod outcome;
pub mod postgres;
pub mod server;
pub mod tenant;
mod world;

use std::time::{Duration, Instant};

pub use host::Host;
pub use outcome::Outcome;
pub use serde_json::{Value, json};
pub use world::World;

pub const CUSTOMERS: &str = "List_Customers_PAG30009";
pub const QUERY: &str = "bc_proxy_query";
pub const SALES: &str = "List_SalesInvoices_PAG30012";
pub const VENDOR: &str = "Create_Vendor_PAG30010";
pub const PAY: &str = "Create_VendorPayment_PAG30060";
pub const POST: &str = "Post_PurchaseInvoices_PAG30042";
pub const INVOICE: &str = "Create_PurchaseInvoice_PAG30042";
pub const LINE: &str = "Create_PurchaseInvoiceLine_PAG30047";
pub const POST_JOURNAL: &str = "post_Journals_PAG30016";
pub const ENTRY: &str = "Create_JournalLine_PAG30049";

/// The ids of the sandbox's journals.
pub const GENERAL: &str = "11111111-1111-1111-1111-111111111111";
pub const PAYMENTS: &str = "22222222-2222-2222-2222-222222222222";
pub const EURO_PAYMENTS: &str = "33333333-3333-3333-3333-333333333333";
pub const RECEIPTS: &str = "44444444-4444-4444-4444-444444444444";
pub const RECURRING: &str = "55555555-5555-5555-5555-555555555555";

/// How long a test waits for something that should happen before it calls it missing.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// A finished run of the binary.
pub struct Run {
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Run {
    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, code, "{}{}", self.stdout, self.stderr);
        self
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout)
            .unwrap_or_else(|_| panic!("not JSON: {}{}", self.stdout, self.stderr))
    }
}

pub fn list(value: &Value) -> Vec<Value> {
    value
        .as_array()
        .unwrap_or_else(|| panic!("not a list: {value}"))
        .clone()
}

pub fn text(value: &Value) -> &str {
    value
        .as_str()
        .unwrap_or_else(|| panic!("not text: {value}"))
}

pub fn payment(vendor: &str, amount: impl Into<Value>) -> Value {
    json!({"journalId": PAYMENTS, "vendorNumber": vendor, "amount": amount.into()})
}

/// The arguments of a journal line, in the general journal unless they name another.
pub fn entry(fields: Value) -> Value {
    plus(json!({"journalId": GENERAL}), fields)
}

/// The first object with the fields of the second.
pub fn plus(mut object: Value, more: Value) -> Value {
    let more = more.as_object().unwrap().clone();
    object.as_object_mut().unwrap().extend(more);
    object
}

/// The arguments of a modify.
pub fn change(record: &Value, fields: Value) -> Value {
    let target = json!({"id": record["id"], "If-Match": record["@odata.etag"]});
    plus(target, fields)
}

/// Looks again and again until it finds something, for at most [`PATIENCE`].
#[track_caller]
pub fn until<T>(what: &str, mut look: impl FnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        match look() {
            Some(found) => return found,
            None if started.elapsed() > PATIENCE => panic!("it never came to pass: {what}"),
            None => std::thread::sleep(Duration::from_millis(15)),
        }
    }
}

#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    until(what, || holds().then_some(()));
}

#[track_caller]
pub fn assert_has(text: impl ToString, part: &str) {
    let text = text.to_string();
    assert!(text.contains(part), "{part:?} is not in: {text}");
}

/// The binary under test. scripts/campaign and scripts/load name the release build in `PROGRAM`.
pub fn program() -> String {
    let path =
        std::env::var("PROGRAM").unwrap_or_else(|_| env!("CARGO_BIN_EXE_bc-mcp-proxy").into());
    // `install` registers the real path, which differs where target/ is a link.
    std::fs::canonicalize(path)
        .unwrap()
        .to_string_lossy()
        .into_owned()
}

/// A legacy host that gives this as its `clientInfo.name`.
pub fn host_named(world: &World, name: &str) -> Host {
    let host = world.silent_host(&[]);
    host.handshake(name, json!({}));
    host
}

/// The next write's answer is lost, by this kind of fault.
pub fn lose(world: &World, kind: &str) {
    world.fault(json!({"kind": kind, "on": "write", "status": 502, "ms": 1500}));
}

/// Business Central's ten minutes are over for every write so far.
pub fn pass_the_limit(world: &World) {
    world.sql("UPDATE writes SET settle_after = settle_after - 602000");
}
