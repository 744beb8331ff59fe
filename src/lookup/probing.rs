//! Single requests whose answers are not checked, for finding out how a server behaves.

use serde_json::{Value, json};

use super::{
    Reader,
    listers::{Lister, Names, Route},
    reader::invalid,
};
use crate::{
    bc::{self, list_fields, name::Name, results},
    error::Result,
    values::json,
};

impl Reader<'_> {
    /// For a page that has been listed before.
    async fn first_lister(&self, page: u32) -> Result<Lister> {
        let listers = self.listers(page, Names::Guessed).await?;
        let first = listers.into_iter().next();
        first.ok_or_else(|| invalid(format!("page {page} has no list")))
    }

    /// One request to a page's list, with just these arguments.
    pub async fn list_once(&self, page: u32, arguments: Value) -> Result<results::Page> {
        let lister = self.first_lister(page).await?;
        let arguments = json::into_object(arguments);
        let result = self.call(&lister.action, arguments, lister.route).await?;
        results::page(&result).ok_or_else(|| invalid("the answer is not a list".into()))
    }

    /// Whether the configuration has any action of the page besides its list. `None` if that cannot be found out.
    pub async fn offers_writes(&self, page: u32) -> Option<bool> {
        let tools = self.lookup.catalog.known()?;
        let mut names: Vec<String> = tools.names().map(str::to_owned).collect();
        if tools.get(bc::INVOKE).is_some() {
            let kinds = ["Create", "Modify", "Delete", "BoundAction"];
            names.extend(self.search(page, &kinds).await.ok()?);
        }

        let is_of_page =
            |name: &String| Name::parse(name).is_some_and(|name| name.page == Some(page));
        Some(names.iter().any(is_of_page))
    }

    /// The fields that the list's schema names, if it does.
    pub async fn declared_fields(&self, page: u32) -> Option<Vec<String>> {
        let lister = self.first_lister(page).await.ok()?;
        let schema = match lister.route {
            Route::Direct => {
                let tools = self.lookup.catalog.known()?;
                tools.get(&lister.action)?["inputSchema"].clone()
            }
            Route::Invoked => {
                let arguments = json::into_object(json!({"ActionName": lister.action}));
                let described = self.call(bc::DESCRIBE, arguments, Route::Direct).await;
                results::data(&described.ok()?)?.get_mut("schema")?.take()
            }
        };

        let fields = list_fields::of_schema(&schema)?;
        Some(fields.into_iter().map(|field| field.name).collect())
    }
}
