//! Where the layers come from. They are read again for each call, so an edit applies at once.

use std::{
    path::{Path, PathBuf},
    sync::{Arc, Mutex},
};

use super::{
    Policy, Preset,
    file::File,
    lint,
    parse::{Problem, parse},
};
use crate::{
    error::{Failure, Result},
    system::{files, sync::Held},
    values::{json, text},
};

/// A fixed place that only an administrator can write. On Windows that rules out ProgramData.
pub fn machine_path(os: &str) -> PathBuf {
    match os {
        "windows" => r"C:\Program Files\bc-mcp-proxy\policy.toml",
        "macos" => "/Library/Application Support/bc-mcp-proxy/policy.toml",
        _ => "/etc/bc-mcp-proxy/policy.toml",
    }
    .into()
}

#[derive(Clone)]
pub struct Current {
    /// The last policy that loaded.
    pub policy: Option<Arc<Policy>>,
    /// Why the files as they are now do not load.
    pub broken: Option<Failure>,
}

impl Current {
    /// After a broken edit, reads go on under the last good policy.
    pub fn for_reads(&self) -> Result<Arc<Policy>> {
        match (&self.policy, &self.broken) {
            (Some(policy), _) => Ok(policy.clone()),
            (None, Some(failure)) => Err(failure.clone()),
            (None, None) => Err(Failure::config("The policy is not loaded.")),
        }
    }

    pub fn for_writes(&self) -> Result<Arc<Policy>> {
        match &self.broken {
            Some(failure) => Err(failure.clone()),
            None => self.for_reads(),
        }
    }
}

/// The names of the layers, from the highest down.
pub const MACHINE_LAYER: &str = "machine";
pub const PUBLISHED_LAYER: &str = "published";
pub const OWN_LAYER: &str = "policy";
pub const PRESET_LAYER: &str = "preset";
const NO_POLICY_LAYER: &str = "a server without a policy";

/// The file of one layer.
#[derive(Clone)]
struct LayerFile {
    name: &'static str,
    path: PathBuf,
    kind: Kind,
}

/// The layer that lies in the database, as it was last read from there.
#[derive(Clone)]
pub struct Published(Arc<Mutex<Contents>>);

impl Default for Published {
    /// Until it has been read, nobody knows what it forbids.
    fn default() -> Self {
        let cause = "the database has not answered".into();
        Self(Arc::new(Mutex::new(Contents::Unreadable { cause })))
    }
}

impl Published {
    pub fn set(&self, text: Option<String>) {
        *self.0.held() = text.map_or(Contents::Absent, Contents::Text);
    }

    pub fn refuse(&self, cause: String) {
        *self.0.held() = Contents::Unreadable { cause };
    }
}

#[derive(Clone)]
enum Kind {
    Published(Published),
    Required,
    Optional,
    /// The preset applies as it ships, until the console saves a change to it in the file.
    Preset(Preset),
    /// This text stands in for the file.
    Draft(String),
}

#[derive(Clone, PartialEq)]
enum Contents {
    Absent,
    Unreadable { cause: String },
    Text(String),
}

impl LayerFile {
    /// Only an optional file that is surely absent is skipped. One that cannot be looked at is a
    /// broken policy.
    fn has_file(&self) -> bool {
        match self.kind {
            Kind::Required => true,
            Kind::Published(_) => false,
            _ => !matches!(self.path.try_exists(), Ok(false)),
        }
    }

    fn read(&self) -> Contents {
        match &self.kind {
            Kind::Draft(text) => return Contents::Text(text.clone()),
            Kind::Published(published) => return published.0.held().clone(),
            _ if self.has_file() => {}
            Kind::Preset(preset) => return Contents::Text(preset.in_local_currency()),
            _ => return Contents::Absent,
        }
        match files::read_text(&self.path) {
            Ok(text) => Contents::Text(text),
            Err(cause) => Contents::Unreadable {
                cause: cause.to_string(),
            },
        }
    }
}

/// What the files held when they were last read, and what came of it.
struct LastRead {
    contents: Vec<Contents>,
    current: Current,
}

pub struct Source {
    layers: Vec<LayerFile>,
    agent: String,
    /// Set on a server, for each of whose callers the files are loaded.
    roles: Option<Vec<String>>,
    last: Mutex<LastRead>,
}

impl Source {
    pub fn new(machine: PathBuf, own: Option<PathBuf>, agent: &str) -> Self {
        let mut layers = vec![LayerFile {
            name: MACHINE_LAYER,
            path: machine,
            kind: Kind::Optional,
        }];
        layers.extend(own.map(own_layer));
        Self::of(layers, agent)
    }

    fn of(layers: Vec<LayerFile>, agent: &str) -> Self {
        let last = LastRead {
            contents: Vec::new(),
            current: Current {
                policy: None,
                broken: None,
            },
        };
        Self {
            layers,
            agent: agent.into(),
            roles: None,
            last: Mutex::new(last),
        }
    }

    /// Adds a preset as the lowest layer. `state` is the state folder.
    pub fn with_preset(mut self, preset: Preset, state: &Path) -> Self {
        self.layers.push(LayerFile {
            name: PRESET_LAYER,
            path: state.join(format!("presets/{}.toml", preset.name())),
            kind: Kind::Preset(preset),
        });
        self
    }

    /// Adds the published layer, below the machine's.
    pub fn with_published(mut self, published: Published) -> Self {
        self.layers
            .insert(1, published_layer(Kind::Published(published)));
        self
    }

    /// The same layers, with this text in the place of the published one.
    pub fn with_published_draft(&self, text: &str) -> Self {
        let mut layers = self.layers.clone();
        layers.retain(|layer| layer.name != PUBLISHED_LAYER);
        layers.insert(1, published_layer(Kind::Draft(text.to_owned())));
        Self::of(layers, &self.agent)
    }

    /// The same layers, for one of a server's callers. If none of them has rules, that caller only reads.
    pub fn for_member(&self, agent: &str, roles: &[String]) -> Self {
        Self {
            roles: Some(roles.to_vec()),
            ..Self::of(self.layers.clone(), agent)
        }
    }

    /// The same layers, with this file in the place of the --policy file.
    pub fn with_own_file(&self, path: PathBuf) -> Self {
        let mut layers = self.layers.clone();
        layers.retain(|layer| layer.name != OWN_LAYER);
        layers.insert(1, own_layer(path));
        Self::of(layers, &self.agent)
    }

    /// The same layers, with this text in the place of the preset.
    pub fn with_preset_draft(&self, text: &str) -> Self {
        let mut layers = self.layers.clone();
        for layer in layers.iter_mut().filter(|layer| layer.name == PRESET_LAYER) {
            layer.kind = Kind::Draft(text.to_owned());
        }
        Self::of(layers, &self.agent)
    }

    /// The preset that applies, and the file in which changes to it are kept.
    pub fn preset(&self) -> Option<(Preset, &Path)> {
        self.layers.iter().find_map(|layer| match layer.kind {
            Kind::Preset(preset) => Some((preset, layer.path.as_path())),
            _ => None,
        })
    }

    /// The preset with the changes that have been saved, unless their file cannot be read.
    pub fn preset_text(&self) -> Option<String> {
        let layer = self
            .layers
            .iter()
            .find(|layer| layer.name == PRESET_LAYER)?;
        match layer.read() {
            Contents::Text(text) => Some(text),
            _ => None,
        }
    }

    /// The file and the line of a layer's rule.
    pub fn locate(&self, layer: &str, rule: &str) -> Option<(&Path, usize)> {
        let (name, key) = match layer.split_once(", ") {
            Some((name, section)) => (name, format!("{section}.{rule}")),
            None => (layer, rule.to_owned()),
        };
        let layer = self.layers.iter().find(|layer| layer.name == name)?;
        let Contents::Text(text) = layer.read() else {
            return None;
        };
        let (_, lines) = parse(&text).ok()?;
        Some((&layer.path, lines.problem(&key, "").line))
    }

    pub fn files(&self) -> impl Iterator<Item = &Path> {
        self.layers
            .iter()
            .filter(|layer| layer.has_file())
            .map(|layer| layer.path.as_path())
    }

    pub fn current(&self) -> Current {
        let contents: Vec<Contents> = self.layers.iter().map(LayerFile::read).collect();

        let mut last = self.last.held();
        if last.contents != contents {
            match self.load(&contents) {
                Ok(policy) => {
                    last.current.policy = Some(Arc::new(policy));
                    last.current.broken = None;
                }
                Err(failure) => last.current.broken = Some(failure),
            }
            last.contents = contents;
        }
        last.current.clone()
    }

    /// The same files as another agent would have them.
    pub fn for_agent(&self, agent: &str, roles: &[String]) -> Result<Arc<Policy>> {
        let contents: Vec<Contents> = self.layers.iter().map(LayerFile::read).collect();
        let files = self.parse(&contents, |_, _| {})?;
        Ok(Arc::new(Policy::for_caller(files, agent, roles)))
    }

    fn load(&self, contents: &[Contents]) -> Result<Policy> {
        if let Some(roles) = &self.roles {
            let mut files = self.parse(contents, |_, _| {})?;
            if files.is_empty() {
                let (file, _) = check(Path::new(NO_POLICY_LAYER), Ok(Preset::ReadOnly.text()))?;
                files.push((NO_POLICY_LAYER.into(), file));
            }
            return Ok(Policy::for_caller(files, &self.agent, roles));
        }

        let warn = |path: &Path, warning: &Problem| tracing::warn!("{}", located(path, warning));
        let files = self.parse(contents, warn)?;
        self.warn_of_unknown_agent(&files);
        Ok(Policy::of(files, &self.agent))
    }

    fn parse(
        &self,
        contents: &[Contents],
        warn: impl Fn(&Path, &Problem),
    ) -> Result<Vec<(String, File)>> {
        let mut files = Vec::new();
        for (layer, contents) in self.layers.iter().zip(contents) {
            let text = match contents {
                Contents::Absent => continue,
                Contents::Unreadable { cause } => Err(cause.clone()),
                Contents::Text(text) => Ok(text.as_str()),
            };

            let (file, warnings) = check(&layer.path, text)?;
            for warning in &warnings {
                warn(&layer.path, warning);
            }
            files.push((layer.name.to_owned(), file));
        }
        Ok(files)
    }

    /// A misspelt agent would otherwise escape its section unnoticed.
    fn warn_of_unknown_agent(&self, files: &[(String, File)]) {
        let sections: Vec<&str> = files
            .iter()
            .flat_map(|(_, file)| file.agents.keys())
            .map(String::as_str)
            .collect();
        let agent = json::fold(&self.agent);

        if agent != "default" && !sections.is_empty() && !sections.contains(&agent.as_str()) {
            let near = text::suggestion(&agent, sections);
            tracing::warn!(
                "The policy has no section for the agent {agent:?}, so only its general rules \
                 apply.{near}"
            );
        }
    }
}

fn published_layer(kind: Kind) -> LayerFile {
    LayerFile {
        name: PUBLISHED_LAYER,
        path: "in the database".into(),
        kind,
    }
}

fn own_layer(path: PathBuf) -> LayerFile {
    LayerFile {
        name: OWN_LAYER,
        path,
        kind: Kind::Required,
    }
}

pub fn located(path: &Path, problem: &Problem) -> String {
    format!(
        "Policy {}, line {}: {}",
        path.display(),
        problem.line,
        problem.message
    )
}

/// One file and its warnings.
pub fn check(path: &Path, text: Result<&str, String>) -> Result<(File, Vec<Problem>)> {
    let invalid = |message| {
        Failure::config(message)
            .action("Mend the file; `bc-mcp-proxy policy check` tests it. No restart is needed.")
    };
    let text = text.map_err(|cause| {
        invalid(format!(
            "Policy {} cannot be read: {cause}.",
            path.display()
        ))
    })?;
    let (file, lines) = parse(text)
        .map_err(|problem| invalid(located(path, &problem)).detail("line", problem.line))?;
    let warnings = lint::warnings(&file, &lines);
    Ok((file, warnings))
}

/// A text that is to be published, and the warnings about it.
pub fn check_draft(text: &str) -> Result<(File, Vec<String>)> {
    let name = Path::new("draft");
    let (file, warnings) = check(name, Ok(text))?;
    let warnings = warnings.iter().map(|warning| located(name, warning));
    Ok((file, warnings.collect()))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::bc::Effect;

    #[test]
    fn the_machine_layer_applies_whatever_the_own_file_says() {
        let folder = tempfile::tempdir().unwrap();
        let machine = folder.path().join("machine.toml");
        let own = folder.path().join("own.toml");
        std::fs::write(&own, "version = 1\naccess.allow = ['delete']").unwrap();
        let source = Source::new(machine.clone(), Some(own), "default");
        let permits = || {
            source
                .current()
                .for_writes()
                .map(|policy| policy.permits("Delete_A_PAG1", Effect::Delete))
                .ok()
        };
        assert_eq!(permits(), Some(true));

        std::fs::write(&machine, "version = 1\naccess.deny = ['delete']").unwrap();
        assert_eq!(permits(), Some(false));

        std::fs::write(&machine, "version = ").unwrap();
        assert_eq!(permits(), None);

        std::fs::remove_file(&machine).unwrap();
        assert_eq!(permits(), Some(true));
        #[cfg(unix)]
        {
            std::os::unix::fs::symlink(&machine, &machine).unwrap();
            assert_eq!(
                permits(),
                None,
                "a file that cannot be looked at is not absent"
            );
            assert_eq!(source.files().next(), Some(machine.as_path()));
        }
    }
}
