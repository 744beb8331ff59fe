//! A read-back compares a record's time of change with the server's clock.

use std::time::Duration;

use serde_json::json;

use super::{
    Tested, Verdict,
    lists::{Subject, changed_at},
};
use crate::{
    bc::pages::MODIFIED,
    call::Proxy,
    lookup::Reader,
    values::clock::{Between, Timestamp, Uptime},
};

/// A record's time and the `Date` of an answer come from different machines.
pub const TOLERANCE: Duration = Duration::from_secs(5);

pub fn server_time(proxy: &Proxy) -> Option<Between> {
    proxy.caller.upstream.server_time(Uptime::now())
}

pub fn server_clock(proxy: &Proxy) -> Tested {
    let Some(server) = server_time(proxy) else {
        return Err(Verdict::fails("Its answers have no Date header").change(
            "Ask whoever runs the network to let the Date header through, and keep this \
             computer's clock set.",
        ));
    };
    let seconds = server.earliest.abs_diff(Timestamp::now()).as_secs() + 1;
    Ok(Verdict::holds(format!(
        "Its answers tell the time, within {seconds} s of this computer's"
    )))
}

pub async fn change_times(proxy: &Proxy, reader: &Reader<'_>, subject: &Subject) -> Tested {
    let arguments = json!({"top": 1, "orderby": format!("{MODIFIED} desc")});
    let what = "A list in the order of change";
    let newest = subject.ask(reader, what, arguments).await?;

    let Some(changed) = newest.records.first().and_then(changed_at) else {
        return Err(Verdict::fails("Records show no time of change"));
    };
    let Some(server) = server_time(proxy) else {
        return Err(Verdict::untested("The server does not tell its time"));
    };
    if changed > server.latest + TOLERANCE {
        let seconds = changed.duration_since(server.latest).as_secs();
        return Err(Verdict::fails(format!(
            "The latest change is {seconds} s ahead of the server's clock"
        )));
    }
    Ok(Verdict::holds(
        "None is ahead of the server's clock. Only --try-write shows that none is behind",
    ))
}
