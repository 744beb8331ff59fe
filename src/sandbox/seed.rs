//! The fictional company that every sandbox starts with. In `seed.json`, `@PAGE/NUMBER` stands for that record's id.

use serde_json::Value;

use super::{Record, books::Books, books::text, tables::table};

const POSTED: [&str; 3] = ["SI-1001", "SI-1002", "SI-1003"];

pub fn company() -> Books {
    let pages: Record = serde_json::from_str(include_str!("seed.json")).expect("seed.json is JSON");
    let mut books = Books::default();
    for (page, records) in pages {
        let page = page.parse().expect("seed.json is keyed by page");
        for mut fields in serde_json::from_str::<Vec<Record>>(&records.to_string()).expect("each page holds records") {
            for value in fields.values_mut() {
                *value = id_of(&books, value).unwrap_or(value.take());
            }
            books.create(table(page), &fields).map_err(|refusal| refusal.1).expect("the seed keeps the rules");
        }
    }
    for number in POSTED {
        let id = books.find(30012, "number", number).map(|invoice| text(invoice, "id").to_owned()).unwrap_or_default();
        books.act(table(30012), "Post", &id).map_err(|refusal| refusal.1).expect("the seed's invoices can be posted");
    }
    for record in books.rows.values_mut().flatten() {
        if let Some(time) = record.get_mut("lastModifiedDateTime") {
            *time = "2020-01-01T00:00:00.000Z".into();
        }
    }
    books
}

fn id_of(books: &Books, value: &Value) -> Option<Value> {
    let (page, key) = value.as_str()?.strip_prefix('@')?.split_once('/')?;
    let page = page.parse().ok()?;
    Some(books.find(page, "number", key).or(books.find(page, "code", key))?["id"].clone())
}
