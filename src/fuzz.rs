//! One entry to the parsers for `scripts/fuzz-guided`. None may panic, and each has a property that must hold.

use serde_json::{Value, json};

use crate::{
    batch::Plan,
    bc::{
        INVOKE, Operation, definition, errors, list_fields, name, odata, results,
        signature::Signature,
    },
    host::session_id,
    import::sheet,
    journal::Journal,
    policy::{Policy, fields, source},
    query::{
        expression::{Expression, Ordering},
        saved,
    },
    settings::env_file,
    system::encoding,
    values::{
        json, money,
        spelling::{self, Mark},
    },
};

/// The first byte chooses the parser.
pub fn parse(bytes: &[u8]) {
    let Some((choice, bytes)) = bytes.split_first() else {
        return;
    };
    if *choice == b'c' {
        return sheet(bytes);
    }
    let Ok(text) = encoding::decode(bytes) else {
        return;
    };
    match choice {
        b'n' => tool_name(&text),
        b'r' => request_parameters(&text),
        b'e' => error_shape(&text),
        b'a' => amount(&text),
        b'd' => number_or_date(&text),
        b'v' => env_file(&text),
        b'b' => batch(&text),
        b'j' => message(&text),
        b'm' => masking(&text),
        b'q' => query_expression(&text),
        b's' => drop(saved::parse(&text, saved::Origin::File)),
        b'f' => drop(list_fields::parse(&text)),
        b'p' => drop(source::check("policy".as_ref(), Ok(&text))),
        b'i' => session_id(&text),
        b'u' => database_url(&text),
        _ => {}
    }
}

fn tool_name(tool: &str) {
    if let Some(other) = name::other_api_version(tool) {
        assert!(name::other_api_version(&other).is_some());
    }
    assert!(name::is_business_central(tool) || name::effect(tool, None).is_write());

    let shown = definition::host_name(tool);
    assert!(shown.is_ascii() && definition::host_name(&shown) == shown);
}

/// What is sent must read as what was checked.
fn request_parameters(parameters: &str) {
    let classify = |arguments| Operation::classify(INVOKE, json::into_object(arguments), |_| None);
    let arguments = json!({"ActionName": "List_A_PAG1", "RequestParameters": parameters});
    let Ok(checked) = classify(arguments) else {
        return;
    };

    let sent = classify(checked.request()["arguments"].take()).expect("what is sent can be read");
    assert_eq!(Signature::of(&sent), Signature::of(&checked));
    assert_eq!(sent.effect, checked.effect);
    assert_eq!(sent.fingerprint(), checked.fingerprint());
    assert!(!sent.controls.dry_run && sent.controls.key.is_none());

    if let Some(filter) = checked.text("filter") {
        odata::identifiers(&filter).for_each(drop);
    }
}

/// An error's words inside a record's field are data, not an error.
fn error_shape(said: &str) {
    let result = |text: &str| json!({"content": [results::text_block(text)]});
    errors::inspect(&result(said)).map(|found| found.failure(""));
    results::data(&result(said));

    let record = json!({"displayName": said}).to_string();
    assert_eq!(errors::inspect(&result(&record)), None);
}

/// A field's name goes into `select` and `orderby`, so it must be nothing but a name.
fn query_expression(text: &str) {
    let Ok(Ordering { expression, .. }) = Ordering::parse(text) else {
        return;
    };
    let field = expression.field.as_deref().unwrap_or_default();
    assert!(odata::identifiers(field).all(|name| name == field));
    assert_eq!(Expression::parse(&expression.title).ok(), Some(expression));
}

/// Any name comes back from its id, and no id that a client makes up does harm.
fn session_id(text: &str) {
    session_id::client_name(text);
    let name = session_id::client_name(&session_id::new(text)).expect("an own id can be read");
    assert!(name == text || text.len() > 100);
}

/// No message quotes the URL's password.
fn database_url(rest: &str) {
    let url = format!("postgres://user:hunter2@{rest}");
    let shown = match Journal::in_database(&url, "unused".as_ref()) {
        Ok(journal) => journal.path().display().to_string(),
        Err(failure) => failure.to_string(),
    };
    assert!(!shown.contains("hunter2") || rest.contains(['h', '%']));
}

fn amount(text: &str) {
    let Some(amount) = money::parse(text) else {
        return;
    };
    let shown = money::show(amount).replace(',', "");
    assert_eq!(money::parse(&shown), Some(amount));
}

/// What is read with no hint must be what one of the hints gives.
fn number_or_date(text: &str) {
    if let Ok(number) = spelling::number(text, None) {
        let readings = [Mark::Point, Mark::Comma].map(|mark| spelling::number(text, Some(mark)));
        assert!(readings.contains(&Ok(number)));
        assert!(readings.iter().flatten().all(|other| *other == number));
    }
    if let Ok(date) = spelling::date(text, None) {
        assert_eq!(spelling::date(&date.to_string(), None), Ok(date));
    }
}

/// No cell is blank, or can act on a terminal.
fn sheet(bytes: &[u8]) {
    let Ok(sheet) = sheet::read(bytes, None, &|heading| heading == "key") else {
        return;
    };
    for (_, cell) in sheet.lines.iter().flat_map(|line| &line.cells) {
        let cell = cell.to_string();
        assert!(!cell.is_empty() && !cell.contains(char::is_control));
    }
}

fn env_file(text: &str) {
    for (name, value) in env_file::parse(text).unwrap_or_default() {
        assert!(!name.is_empty() && text.contains(&value) && !value.contains('\n'));
    }
}

/// A plan is stored as JSON, and must come back the same.
fn batch(text: &str) {
    let Ok(plan) = Plan::read(text, json::Object::new()) else {
        return;
    };
    let stored: Plan =
        serde_json::from_str(&json!(plan).to_string()).expect("a stored plan can be read");
    assert_eq!(json::digest(&json!(stored)), json::digest(&json!(plan)));
}

/// What the strict parser accepts, serde_json must read the same.
fn message(text: &str) {
    json::salvage_id(text.as_bytes());

    if let Ok(strict) = json::parse(text) {
        assert_eq!(Some(strict), serde_json::from_str::<Value>(text).ok());
    }
}

/// Masking a record's text must hide what masking its tree does.
fn masking(text: &str) {
    let rules = "version = 1\nfields = { redact = ['iban'], untrusted = ['note'] }";
    let (file, _) = source::check("policy".as_ref(), Ok(rules)).expect("these rules are valid");
    let mask = Policy::of([(String::new(), file)], "").mask();

    let masked = mask.text(text.into(), &mut Vec::new());
    fields::unwrap_untrusted(&mut text.into());

    let Ok(mut tree) = json::parse(text) else {
        return;
    };
    mask.value(&mut tree, &mut Vec::new());
    assert_eq!(json::parse(&masked), Ok(tree));
}

#[cfg(test)]
mod tests {
    /// The fuzzer starts from these, and what it finds is added to them.
    #[test]
    fn the_kept_inputs_pass() {
        let kept: Vec<String> = serde_json::from_str(include_str!("../tests/fuzz.json")).unwrap();
        assert!(!kept.is_empty());
        for input in kept {
            super::parse(input.as_bytes());
        }
    }
}
