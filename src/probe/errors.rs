//! Whether the proxy can tell Business Central's refusals from results, and from failures of the service.

use serde_json::json;

use super::{Tested, Verdict, codes_of, lists::Subject};
use crate::lookup::Reader;

const BAD_FILTERS: [(&str, &str); 2] = [
    (
        "a filter on a field that does not exist",
        "noSuchField eq 1",
    ),
    ("a filter that does not parse", "number eq eq"),
];

pub async fn test(reader: &Reader<'_>, subject: &Subject) -> Tested {
    let mut seen = Vec::new();
    for (what, filter) in BAD_FILTERS {
        let listed = reader.list_once(subject.page(), json!({"filter": filter}));
        let Err(failure) = listed.await else {
            return Err(Verdict::fails(format!("The server takes {what}")));
        };

        if !failure.details.contains_key("bcCode") {
            let what = format!("Recognising the error for {what}");
            return Err(Verdict::of_failure(&what, &failure));
        }
        seen.push(codes_of(&failure));
    }

    seen.dedup();
    let codes = seen.join("; ");
    Ok(Verdict::holds(format!("Refusals are recognised ({codes})")))
}
