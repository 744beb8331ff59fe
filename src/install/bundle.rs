//! A copy of a Claude Desktop bundle with a company's settings filled in.

use std::io::{Cursor, Write};

use serde_json::Value;
use zip::{ZipArchive, ZipWriter, result::ZipResult, write::SimpleFileOptions};

use crate::{
    error::{Failure, Result},
    settings::{Given, Kind},
    system::files,
    values::{json, text::parse_switch},
};

const MANIFEST: &str = "manifest.json";

type Archive = ZipArchive<std::fs::File>;

pub fn filled_in(source: std::fs::File, given: &Given) -> Result<Vec<u8>> {
    let mut archive = ZipArchive::new(source).map_err(|_| not_ours())?;
    let manifest = archive.by_name(MANIFEST).map_err(|_| not_ours())?;
    let text = files::read_text_from(manifest).map_err(|_| not_ours())?;

    let mut manifest: Value = serde_json::from_str(&text).map_err(|_| not_ours())?;
    fill_in(&mut manifest, given).ok_or_else(not_ours)?;
    with_manifest(&mut archive, &manifest)
        .map_err(|cause| Failure::params(format!("The bundle is damaged: {cause}.")))
}

/// A setting that the form has becomes its field's default. Any other becomes a fixed variable.
fn fill_in(manifest: &mut Value, given: &Given) -> Option<()> {
    const ENV: &str = "/server/mcp_config/env";
    if manifest.get("name")? != "bc-mcp-proxy" {
        return None;
    }

    for (spec, value) in given.iter().filter(|(spec, _)| spec.kind != Kind::Secret) {
        let placeholder = json::display(&manifest.pointer(ENV)?[spec.variable]);
        let field = placeholder
            .strip_prefix("${user_config.")
            .and_then(|rest| rest.strip_suffix('}'));

        let Some(field) = field else {
            let env = manifest.pointer_mut(ENV)?.as_object_mut()?;
            env.insert(spec.variable.into(), value.into());
            continue;
        };
        let default = match spec.kind {
            Kind::Switch => parse_switch(value)?.into(),
            _ => value.into(),
        };
        let field = manifest.get_mut("user_config")?.get_mut(field)?;
        field.as_object_mut()?.insert("default".into(), default);
    }
    Some(())
}

fn with_manifest(archive: &mut Archive, manifest: &Value) -> ZipResult<Vec<u8>> {
    let mut copy = ZipWriter::new(Cursor::new(Vec::new()));
    copy.start_file(MANIFEST, SimpleFileOptions::default())?;
    writeln!(copy, "{manifest:#}")?;

    let manifest_index = archive.index_for_name(MANIFEST);
    for index in (0..archive.len()).filter(|index| Some(*index) != manifest_index) {
        copy.raw_copy_file(archive.by_index_raw(index)?)?;
    }
    Ok(copy.finish()?.into_inner())
}

fn not_ours() -> Failure {
    Failure::params("That file is not a bundle of bc-mcp-proxy.")
        .action("Name the .mcpb or .dxt file of a release.")
}
