//! A host's configuration file, edited so that everything else in it stays as it was.

mod json;
mod toml;

use std::{
    fmt::Display,
    io::ErrorKind,
    path::{Path, PathBuf},
};

use serde_json::Value;

use super::{Target, hosts::Syntax, shape};
use crate::{
    error::{Failure, Result},
    system::{encoding, files},
    values::json::{Object, into_object},
};

pub struct Config {
    pub path: PathBuf,
    target: Target,
    /// `None` if there was no file.
    original_bytes: Option<Vec<u8>>,
    original_text: String,
    document: Document,
    /// Set once the file has been made one that its host can read.
    is_mended: bool,
}

enum Document {
    Json(json::Document),
    Toml(toml::Document),
}

/// What it cost to make a file readable for its host.
#[derive(PartialEq)]
pub enum Mending {
    KeptEverything,
    RemovedComments,
}

impl Config {
    pub fn open(path: &Path, target: Target) -> Result<Self> {
        let original_bytes = match std::fs::File::open(path).and_then(files::read_bounded) {
            Ok(bytes) => Some(bytes),
            Err(cause) if cause.kind() == ErrorKind::NotFound => None,
            Err(cause) => return Err(unusable(path, cause)),
        };
        let bytes = original_bytes.as_deref().unwrap_or_default();
        let original_text =
            encoding::decode_keeping_line_ends(bytes).map_err(|cause| unusable(path, cause))?;

        Ok(Self {
            document: parse(&original_text, target).map_err(|cause| unusable(path, cause))?,
            path: path.into(),
            target,
            original_bytes,
            original_text,
            is_mended: false,
        })
    }

    /// All that the file holds.
    pub fn value(&self) -> Value {
        match &self.document {
            Document::Json(document) => document.value(),
            Document::Toml(document) => document.value(),
        }
    }

    /// Every host's entries have `command`, `args` and `env` here, whatever the file calls them.
    pub fn entries(&self) -> Object {
        let mut entries = into_object(self.value()[self.target.section()].clone());
        for entry in entries.values_mut() {
            *entry = shape::from_host(self.target, entry.take());
        }
        entries
    }

    pub fn remove(&mut self, name: &str) {
        match &mut self.document {
            Document::Json(document) => document.remove(name),
            Document::Toml(document) => document.remove(name),
        }
    }

    /// Sets these fields of the entry, and removes those that are null. Its other fields stay.
    pub fn set(&mut self, name: &str, fields: Object) {
        let fields = shape::for_host(self.target, fields);
        match &mut self.document {
            Document::Json(document) => document.set(name, &fields),
            Document::Toml(document) => document.set(name, &fields),
        }
    }

    /// Takes out what this host's parser stops at, since it would then load no server at all.
    pub fn mend(&mut self) -> Result<Mending> {
        let syntax = self.target.syntax();
        self.is_mended = syntax != Syntax::Jsonc;
        let Document::Json(document) = &self.document else {
            return Ok(Mending::KeptEverything);
        };

        if syntax != Syntax::Jsonc {
            document.remove_trailing_commas();
        }
        if syntax != Syntax::Json || serde_json::from_str::<Value>(&document.text()).is_ok() {
            return Ok(Mending::KeptEverything);
        }

        let plain = format!("{:#}\n", document.value());
        self.document = parse(&plain, self.target).map_err(|cause| unusable(&self.path, cause))?;
        Ok(Mending::RemovedComments)
    }

    /// Whether the file, as it was found, is one that a host with a strict parser reads.
    pub fn is_readable_for_host(&self) -> bool {
        let bytes = self.original_bytes.as_deref().unwrap_or(b"{}");
        self.target.syntax() != Syntax::Json || serde_json::from_slice::<Value>(bytes).is_ok()
    }

    fn text(&self) -> String {
        match &self.document {
            Document::Json(document) => document.text(),
            Document::Toml(document) => document.text(),
        }
    }

    /// A strict host cannot read UTF-16 or a byte order mark either, so for it the bytes count.
    pub fn is_changed(&self) -> bool {
        match &self.original_bytes {
            Some(bytes) if self.is_mended => self.text().as_bytes() != bytes,
            _ => self.text() != self.original_text,
        }
    }

    /// Writes the file as UTF-8, which every host reads. Returns the backup, if there was a file to
    /// back up.
    pub fn save(&self) -> Result<Option<PathBuf>> {
        let backup = self.back_up()?;
        files::write_atomic(&self.path, self.text().as_bytes())
            .map_err(|cause| Failure::file("write", &self.path, cause))?;
        Ok(backup)
    }

    fn back_up(&self) -> Result<Option<PathBuf>> {
        let Some(bytes) = &self.original_bytes else {
            return Ok(None);
        };
        let stamp = jiff::Timestamp::now().strftime("%Y%m%d-%H%M%S%3f");
        let path = PathBuf::from(format!("{}.{stamp}.bak", self.path.display()));
        files::write_atomic(&path, bytes).map_err(|cause| Failure::file("write", &path, cause))?;
        Ok(Some(path))
    }
}

fn parse(text: &str, target: Target) -> Result<Document, String> {
    let section = target.section();
    match target.syntax() {
        Syntax::Toml => toml::Document::parse(text, section).map(Document::Toml),
        _ => json::Document::parse(text, section).map(Document::Json),
    }
}

/// A file with nothing but this entry, to paste from.
pub fn snippet(target: Target, name: &str, entry: Object) -> Result<String> {
    let mut document = parse("", target).map_err(Failure::config)?;
    let fields = shape::for_host(target, entry);
    Ok(match &mut document {
        Document::Json(document) => {
            document.set(name, &fields);
            document.text()
        }
        Document::Toml(document) => {
            document.set(name, &fields);
            document.text()
        }
    })
}

fn unusable(path: &Path, cause: impl Display) -> Failure {
    Failure::config(format!("{} was left as it is: {cause}.", path.display()))
        .action("Mend the file, or add the entry by hand; --print shows it.")
}
