//! How lists behave, tried on one that has a few records.

use serde_json::{Value, json};

use super::{Tested, Verdict, pages::Samples};
use crate::{
    bc::{
        odata,
        pages::{self, MODIFIED},
        results::Page,
    },
    lookup::Reader,
    values::{
        clock::Timestamp,
        json::{self, Object},
    },
};

const CANDIDATES: [u32; 4] = [
    pages::VENDORS,
    pages::CUSTOMERS,
    pages::ITEMS,
    pages::ACCOUNTS,
];

pub struct Subject {
    page: u32,
    /// Its first three records, as the server gave them for the order by id.
    records: Vec<Object>,
    total: Option<usize>,
}

impl Subject {
    pub async fn find(reader: &Reader<'_>, samples: &Samples) -> Option<Self> {
        for page in CANDIDATES
            .into_iter()
            .filter(|page| samples.contains_key(page))
        {
            let mut listed = reader
                .list_once(page, json!({"top": 3, "orderby": "id"}))
                .await;
            if listed.is_err() {
                listed = reader.list_once(page, json!({"top": 3})).await;
            }
            if let Ok(Page { records, total }) = listed
                && records.len() >= 3
            {
                return Some(Self {
                    page,
                    records,
                    total,
                });
            }
        }
        None
    }

    pub fn page(&self) -> u32 {
        self.page
    }

    /// `what` names the request in a finding.
    pub async fn ask(
        &self,
        reader: &Reader<'_>,
        what: &str,
        arguments: Value,
    ) -> Result<Page, Verdict> {
        let listed = reader.list_once(self.page, arguments).await;
        listed.map_err(|failure| Verdict::of_failure(what, &failure))
    }

    fn has_id(&self, position: usize) -> String {
        odata::key_equals("id", &id_of(&self.records[position]))
    }

    pub async fn filters(&self, reader: &Reader<'_>) -> Tested {
        let either = format!("{} or {}", self.has_id(0), self.has_id(2));
        let both = format!("{} and {}", self.has_id(0), self.has_id(2));
        let nobody = odata::text_equals("number", "NO'SUCH~NUMBER");

        for (what, filter, expected) in [
            ("A filter with or", either, 2),
            ("A filter with and", both, 0),
            ("A filter with a quote in its text", nobody, 0),
        ] {
            let found = self.ask(reader, what, json!({"filter": filter})).await?;
            if found.records.len() != expected {
                return Err(Verdict::fails(format!(
                    "{what} brings other records than it asks for"
                )));
            }
        }
        Ok(Verdict::holds("Keys, or, and, and quoted text work"))
    }

    pub async fn change_filter(&self, reader: &Reader<'_>) -> Tested {
        const WHAT: &str = "A filter on the time of change";

        let Some(changed) = changed_at(&self.records[0]) else {
            return Err(Verdict::untested("The record shows no time of change"));
        };
        // A second either way allows for the fraction that the filter leaves out.
        for (offset_millis, expected) in [(-1000, 1), (2000, 0)] {
            let since = changed.plus_millis(offset_millis).to_jiff();
            let filter = format!("{MODIFIED} ge {since:.0} and {}", self.has_id(0));
            let found = self.ask(reader, WHAT, json!({"filter": filter})).await?;
            if found.records.len() != expected {
                return Err(Verdict::fails(format!(
                    "{WHAT} does not go by the time that the record shows"
                )));
            }
        }
        Ok(Verdict::holds("It goes by the time that the record shows"))
    }

    pub async fn select(&self, reader: &Reader<'_>) -> Tested {
        let arguments = json!({"top": 1, "select": "id,number"});
        let found = self.ask(reader, "A list with select", arguments).await?;

        let has_both = |record: &Object| record.contains_key("id") && record.contains_key("number");
        if !found.records.first().is_some_and(has_both) {
            return Err(Verdict::fails("The selected fields do not come"));
        }
        Ok(Verdict::holds("The selected fields come"))
    }

    pub async fn count(&self, reader: &Reader<'_>) -> Tested {
        let Some(total) = self.total else {
            return Err(Verdict::fails("A list does not say how many records match"));
        };

        let at_end = json!({"top": 2, "skip": total.saturating_sub(1), "orderby": "id"});
        let last = self.ask(reader, "The last page", at_end).await?;
        let filtered = json!({"filter": self.has_id(0)});
        let one = self.ask(reader, "A filter on id", filtered).await?;

        if last.records.len() != 1 || last.total != Some(total) || one.total != Some(1) {
            return Err(Verdict::fails(
                "The count is not the number of records that match",
            ));
        }
        Ok(Verdict::holds("It is the number of records that match"))
    }

    pub async fn paging(&self, reader: &Reader<'_>) -> Tested {
        if self.records.len() != 3 {
            return Err(Verdict::fails("A list brings more records than top allows"));
        }
        let arguments = json!({"top": 2, "skip": 1, "orderby": "id"});
        let next = self
            .ask(reader, "A list with skip and orderby", arguments)
            .await?;

        let expected = self.records[1..].iter().map(id_of);
        if !next.records.iter().map(id_of).eq(expected) {
            return Err(Verdict::fails(
                "A second page does not go on where the first one says it should",
            ));
        }
        Ok(Verdict::holds("Pages in the order of id join up"))
    }

    pub fn etags(&self) -> Tested {
        let has_etag = |record: &Object| record.contains_key("@odata.etag");
        if !self.records.iter().all(has_etag) {
            return Err(Verdict::fails("Records come without @odata.etag"));
        }
        Ok(Verdict::holds("Every record has one"))
    }
}

fn id_of(record: &Object) -> String {
    json::field_text(record, "id").unwrap_or_default()
}

/// A field that was never filled shows the year 1.
pub fn changed_at(record: &Object) -> Option<Timestamp> {
    let time = Timestamp::parse_iso(&json::field_text(record, MODIFIED)?)?;
    (time > Timestamp::EPOCH).then_some(time)
}
