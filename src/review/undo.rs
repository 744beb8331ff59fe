//! Works out the write that undoes an earlier one. That write then takes the same path as any other.

use serde_json::Value;

use crate::{
    bc::{
        Effect, Operation,
        name::Name,
        pages::{self, Page, Role},
        posting::{self, Posting},
        results,
    },
    call::{Call, Proxy, Target},
    error::{Code, Failure, Result},
    journal::{
        Tx,
        writes::{Intent, State, Write},
    },
    lookup::Reader,
    policy::fields::REDACTED,
    values::json::{self, Object},
};

const ETAG: &str = "@odata.etag";

/// A write that has run, with all that the journal keeps of it.
struct Done {
    write: Write,
    intent: Intent,
    /// The record as the write left it. Results are kept for seven days.
    record: Option<Object>,
    /// An earlier undo of it that has run, or may have.
    undone_by: Option<Write>,
}

/// `reason` is added to the undo's own.
pub async fn call_to_undo(proxy: &Proxy, id: &str, reason: Option<&str>) -> Result<Call> {
    let id = id.to_owned();
    let done = proxy
        .installation
        .journal
        .read(move |tx| find(tx, &id))
        .await?;
    let envelope = &done.write.envelope;
    let (operation, page) = done.undoable()?;

    let link = proxy.link();
    let caller = proxy.companies.caller_for(&done.write, &link).await;
    if Target::of(&caller.settings, operation).scope != done.write.scope {
        let why = "it went to another tenant, environment or company than these settings name";
        return Err(done.refusal(why, "Run this with the settings that made the write."));
    }

    let reader = Reader::new(caller.lookup(&proxy.installation), operation, &link);
    let present = done.unchanged_record(&reader, operation, page).await?;
    let mut call = match operation.effect {
        Effect::Create => {
            done.require_no_lines(&reader, page, &present).await?;
            deletion(operation, page, &present)
        }
        _ => done.putting_back(operation, &present)?,
    };

    let mut why = format!(
        "Undoes write {}: {}.",
        envelope.invocation_id,
        done.intent.summary(envelope)
    );
    why.extend(reason.map(|reason| format!(" {reason}")));
    call.arguments.insert("_reason".into(), why.into());
    call.arguments
        .insert("_idempotencyKey".into(), key_for(&done.write).into());
    if envelope.company != proxy.caller.settings.company {
        call.arguments
            .insert("_company".into(), envelope.company.clone().into());
    }
    Ok(call)
}

fn key_for(write: &Write) -> String {
    format!("undo-{}", write.envelope.invocation_id)
}

fn find(tx: &Tx, id: &str) -> Result<Done> {
    let write = tx.original(tx.find(id)?)?;
    let result = tx.stored_result(write.number)?;
    Ok(Done {
        intent: tx.intent(write.number)?,
        record: result
            .as_ref()
            .and_then(results::data)
            .map(json::into_object),
        undone_by: tx.holder_of_key(&write.scope, &key_for(&write), None)?,
        write,
    })
}

/// The tool is named as the one that made the record was: before version 28, without the first underscore.
fn deletion(create: &Operation, page: &Page, record: &Object) -> Call {
    let is_old_style = Name::parse(&create.action).is_some_and(|name| name.entity.is_empty());
    let separator = if is_old_style { "" } else { "_" };
    let tool = format!("Delete{separator}{}_PAG{}", page.entity(), page.id);

    let id = json::field(record, "id").cloned().unwrap_or_default();
    Call::new(&tool, Object::from_iter([("id".to_owned(), id)]))
}

impl Done {
    fn refusal(&self, why: &str, action: &str) -> Failure {
        let summary = self.intent.summary(&self.write.envelope);
        let message = format!(
            "Write {} ({summary}) cannot be undone: {why}. Nothing was sent.",
            self.write.number
        );
        Failure::params(message).action(action)
    }

    fn conflict(&self, why: &str) -> Failure {
        Failure {
            code: Code::Conflict,
            ..self.refusal(
                why,
                "Look at the record in Business Central, and correct it there.",
            )
        }
    }

    fn posting(&self, why: &str) -> Failure {
        self.refusal(
            why,
            "Correct it in Business Central, with a credit memo or a reversing entry.",
        )
    }

    /// The checks that need nothing from Business Central.
    fn undoable(&self) -> Result<(&Operation, &'static Page)> {
        const BY_HAND: &str = "Correct it in Business Central.";

        if self.write.envelope.run().is_some() {
            return Err(self.refusal(
                "it is a whole batch",
                "Undo its writes one by one, the last first.",
            ));
        }
        match self.write.state {
            State::Succeeded => {}
            State::Closed => return Err(self.refusal("it changed nothing", "Nothing to do.")),
            _ => {
                let action = "`bc-mcp-proxy journal resolve ID` finds out what became of it.";
                let refusal = self.refusal("it is not known whether it ran", action);
                return Err(refusal.detail("id", self.write.envelope.invocation_id.as_str()));
            }
        }
        if let Some(undo) = &self.undone_by {
            let state = if undo.is_unsettled() {
                "may have"
            } else {
                "has"
            };
            let why = format!("write {} {state} undone it already", undo.number);
            return Err(self.refusal(&why, "`bc-mcp-proxy journal list` shows that write."));
        }

        let Some(operation) = &self.intent.operation else {
            return Err(self.refusal("its arguments were not kept", BY_HAND));
        };
        if operation.effect == Effect::Action || operation.adjusts_stock() {
            return Err(self.posting("what has been posted or sent stays so"));
        }
        if operation.effect == Effect::Delete {
            return Err(self.refusal("a deleted record cannot be brought back", "Enter it again."));
        }
        match operation.page().and_then(pages::find) {
            Some(page) => Ok((operation, page)),
            None => Err(self.refusal("the proxy does not know what else its page does", BY_HAND)),
        }
    }

    /// The record as it is now, if that is as the write left it.
    async fn unchanged_record(
        &self,
        reader: &Reader<'_>,
        operation: &Operation,
        page: &Page,
    ) -> Result<Object> {
        let (Some(id), Some(left)) = (&self.write.envelope.record_id, &self.record) else {
            let why =
                "its result is not kept, so nothing shows whether the record has changed since";
            return Err(self.refusal(why, "Correct it in Business Central."));
        };
        let parent = operation.parent();
        let Some(present) = reader.one(page.id, "id", id, parent.as_deref()).await? else {
            return Err(self.conflict("its record is gone: it has been posted or deleted since"));
        };
        if is_posted(page, &present) || is_line_of_posted(reader, page, &present).await? {
            return Err(self.posting("the document has been posted or released since"));
        }

        // A change that has itself been undone leaves a new etag on the same values.
        if left.contains_key(ETAG) && left.get(ETAG) == present.get(ETAG) {
            return Ok(present);
        }
        let changed: Vec<&str> = present
            .iter()
            .filter(|(field, _)| ![ETAG, pages::MODIFIED].contains(&field.as_str()))
            .filter(|(field, value)| left.get(*field) != Some(value))
            .map(|(field, _)| field.as_str())
            .collect();
        if changed.is_empty() {
            return Ok(present);
        }
        Err(self.conflict(&format!(
            "the record has changed since ({})",
            changed.join(", ")
        )))
    }

    /// Deleting a document or a journal takes its lines along.
    async fn require_no_lines(
        &self,
        reader: &Reader<'_>,
        page: &Page,
        record: &Object,
    ) -> Result<()> {
        let field = |name| json::field_text(record, name).unwrap_or_default();
        let lines = match page.role {
            Role::Document { lines, .. } => reader.children(lines, &field("id")).await?.len(),
            Role::Journal => {
                let mut count = 0;
                for (_, lines) in reader.journal_lines(&field("id")).await {
                    count += lines?.len();
                }
                count
            }
            _ => 0,
        };

        if lines > 0 {
            return Err(
                self.conflict("lines have been added to it since, which must be undone first")
            );
        }
        Ok(())
    }

    fn putting_back(&self, modify: &Operation, present: &Object) -> Result<Call> {
        const BY_HAND: &str = "Put the old values back in Business Central.";

        let Some(old) = &self.intent.old else {
            let why = "its old values were not read, as they are only under a policy";
            return Err(self.refusal(why, BY_HAND));
        };

        let mut arguments = Object::new();
        for (field, _) in modify.fields() {
            let value =
                json::field(old, field).filter(|value| !json::display(value).contains(REDACTED));
            let Some(value) = value else {
                return Err(
                    self.refusal(&format!("the old value of {field} was not kept"), BY_HAND)
                );
            };
            arguments.insert(field.clone(), value.clone());
        }

        arguments.extend(
            modify
                .parent_key()
                .map(|(key, id)| (key.clone(), id.clone())),
        );
        for (argument, field) in [("id", "id"), ("If-Match", ETAG)] {
            let value = present.get(field).cloned().unwrap_or(Value::Null);
            arguments.insert(argument.into(), value);
        }
        Ok(Call::new(&modify.action, arguments))
    }
}

fn is_posted(page: &Page, record: &Object) -> bool {
    matches!(page.role, Role::Document { .. }) && posting::of(page.id, record) != Posting::Unposted
}

async fn is_line_of_posted(reader: &Reader<'_>, page: &Page, line: &Object) -> Result<bool> {
    let Role::Line { document, .. } = page.role else {
        return Ok(false);
    };
    let id = json::field_text(line, "documentId").unwrap_or_default();
    let header = reader.one(document, "id", &id, None).await?;
    Ok(header.is_some_and(|header| posting::of(document, &header) != Posting::Unposted))
}
