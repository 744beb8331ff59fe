//! Where each host keeps its configuration. The operating system is a parameter, so all three can
//! be tested on one.

use std::path::{Path, PathBuf};

use crate::error::{Failure, Result};

#[derive(Debug, Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Target {
    ClaudeDesktop,
    ClaudeCode,
    Cursor,
    Vscode,
    Cline,
    Codex,
    #[value(alias = "gemini-cli")]
    Gemini,
    #[value(alias = "copilot-cli")]
    Copilot,
    Opencode,
}

/// What a host's parser takes.
#[derive(Clone, Copy, PartialEq)]
pub enum Syntax {
    Json,
    JsonWithComments,
    /// Comments and trailing commas.
    Jsonc,
    Toml,
}

impl Target {
    pub fn title(self) -> &'static str {
        match self {
            Target::ClaudeDesktop => "Claude Desktop",
            Target::ClaudeCode => "Claude Code",
            Target::Cursor => "Cursor",
            Target::Vscode => "VS Code",
            Target::Cline => "Cline",
            Target::Codex => "Codex",
            Target::Gemini => "Gemini CLI",
            Target::Copilot => "Copilot CLI",
            Target::Opencode => "opencode",
        }
    }

    pub fn syntax(self) -> Syntax {
        match self {
            Target::ClaudeDesktop | Target::ClaudeCode | Target::Cline | Target::Copilot => {
                Syntax::Json
            }
            Target::Gemini => Syntax::JsonWithComments,
            Target::Cursor | Target::Vscode | Target::Opencode => Syntax::Jsonc,
            Target::Codex => Syntax::Toml,
        }
    }

    /// The key that holds the servers.
    pub fn section(self) -> &'static str {
        match self {
            Target::Vscode => "servers",
            Target::Codex => "mcp_servers",
            Target::Opencode => "mcp",
            _ => "mcpServers",
        }
    }

    pub fn file(self, machine: &Machine) -> PathBuf {
        match self {
            Target::ClaudeDesktop => machine.claude_desktop().join("claude_desktop_config.json"),
            Target::ClaudeCode => machine
                .folder("CLAUDE_CONFIG_DIR", &[])
                .join(".claude.json"),
            Target::Cursor => machine.in_home(&[".cursor", "mcp.json"]),
            Target::Vscode => machine.vscode().join("mcp.json"),
            Target::Cline => machine.cline_settings(),
            Target::Codex => machine
                .folder("CODEX_HOME", &[".codex"])
                .join("config.toml"),
            Target::Gemini => machine
                .folder("GEMINI_CLI_HOME", &[])
                .join(".gemini")
                .join("settings.json"),
            Target::Copilot => machine
                .folder("COPILOT_HOME", &[".copilot"])
                .join("mcp-config.json"),
            Target::Opencode => machine.opencode_settings(),
        }
    }

    pub fn is_present(self, machine: &Machine) -> bool {
        let file = self.file(machine);
        if file.exists() {
            return true;
        }
        // Claude Code's file lies in the home folder, which exists without Claude Code too.
        self != Target::ClaudeCode && file.parent().is_some_and(Path::exists)
    }
}

pub struct Machine {
    os: &'static str,
    home: PathBuf,
    /// Looks up an environment variable that holds a path.
    variable: fn(&str) -> Option<PathBuf>,
}

impl Machine {
    pub fn this() -> Result<Self> {
        let Some(folders) = directories::BaseDirs::new() else {
            return Err(Failure::config(
                "This account has no home folder; give the file with --config.",
            ));
        };
        Ok(Self {
            os: std::env::consts::OS,
            home: folders.home_dir().into(),
            variable: path_from_environment,
        })
    }

    fn in_home(&self, parts: &[&str]) -> PathBuf {
        let mut path = self.home.clone();
        path.extend(parts);
        path
    }

    /// The folder that `variable` names, or else `default` in the home folder.
    fn folder(&self, variable: &str, default: &[&str]) -> PathBuf {
        (self.variable)(variable).unwrap_or_else(|| self.in_home(default))
    }

    /// Where applications keep their settings.
    fn applications(&self) -> PathBuf {
        match self.os {
            "windows" => self.folder("APPDATA", &["AppData", "Roaming"]),
            "macos" => self.in_home(&["Library", "Application Support"]),
            _ => self.folder("XDG_CONFIG_HOME", &[".config"]),
        }
    }

    fn vscode(&self) -> PathBuf {
        self.applications().join("Code").join("User")
    }

    fn claude_desktop(&self) -> PathBuf {
        self.claude_store_package()
            .unwrap_or_else(|| self.applications().join("Claude"))
    }

    pub fn claude_extensions(&self) -> PathBuf {
        self.claude_desktop().join("Claude Extensions")
    }

    /// A state folder that was first made by a proxy inside the Store's package. Other programs do
    /// not see it, and it is deleted with Claude Desktop.
    pub fn hidden_state_folder(&self) -> Option<PathBuf> {
        let package = self.claude_store_package()?;
        let local_cache = package.parent()?.parent()?;
        let folder = local_cache.join("Local").join("bc-mcp-proxy");
        folder.is_dir().then_some(folder)
    }

    /// opencode uses this folder on every system.
    fn opencode_settings(&self) -> PathBuf {
        let folder = self
            .folder("XDG_CONFIG_HOME", &[".config"])
            .join("opencode");
        let with_comments = folder.join("opencode.jsonc");
        if with_comments.exists() {
            with_comments
        } else {
            folder.join("opencode.json")
        }
    }

    /// The Microsoft Store's package of Claude Desktop reads its own copy of AppData, and ignores
    /// the usual one.
    fn claude_store_package(&self) -> Option<PathBuf> {
        if self.os != "windows" {
            return None;
        }
        let local = self.folder("LOCALAPPDATA", &["AppData", "Local"]);
        let packages = std::fs::read_dir(local.join("Packages")).ok()?;

        packages
            .flatten()
            .filter(|package| package.file_name().to_string_lossy().starts_with("Claude_"))
            .map(|package| package.path())
            .map(|package| package.join("LocalCache").join("Roaming").join("Claude"))
            .max_by_key(|folder| folder.exists())
    }

    /// Cline used to keep its data inside VS Code's. That place counts if it is the only one.
    fn cline_settings(&self) -> PathBuf {
        if let Some(file) = (self.variable)("CLINE_MCP_SETTINGS_PATH") {
            return file;
        }

        let current = self.in_home(&[".cline", "data"]);
        let extensions = self.vscode().join("globalStorage");
        let former = extensions.join("saoudrizwan.claude-dev");
        let data = if !current.exists() && former.exists() {
            former
        } else {
            current
        };
        data.join("settings").join("cline_mcp_settings.json")
    }
}

fn path_from_environment(name: &str) -> Option<PathBuf> {
    std::env::var_os(name)
        .filter(|value| !value.is_empty())
        .map(PathBuf::from)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The host's file, relative to the home folder.
    fn file(home: &Path, os: &'static str, target: Target) -> String {
        let machine = Machine {
            os,
            home: home.into(),
            variable: |_| None,
        };
        let path = target.file(&machine);
        let relative = path.strip_prefix(home).unwrap();
        relative.to_string_lossy().replace('\\', "/")
    }

    #[test]
    fn each_system_has_its_places_and_the_store_package_wins() {
        let folder = tempfile::tempdir().unwrap();
        let home = folder.path();
        assert_eq!(
            file(home, "windows", Target::ClaudeDesktop),
            "AppData/Roaming/Claude/claude_desktop_config.json"
        );
        assert_eq!(
            file(home, "macos", Target::Vscode),
            "Library/Application Support/Code/User/mcp.json"
        );

        std::fs::create_dir_all(home.join("AppData/Local/Packages/Claude_abc")).unwrap();
        assert_eq!(
            file(home, "windows", Target::ClaudeDesktop),
            "AppData/Local/Packages/Claude_abc/LocalCache/Roaming/Claude/claude_desktop_config.json"
        );
        assert_eq!(
            file(home, "linux", Target::ClaudeDesktop),
            ".config/Claude/claude_desktop_config.json"
        );

        let windows = Machine {
            os: "windows",
            home: home.into(),
            variable: |_| None,
        };
        assert_eq!(windows.hidden_state_folder(), None);
        let hidden = home.join("AppData/Local/Packages/Claude_abc/LocalCache/Local/bc-mcp-proxy");
        std::fs::create_dir_all(&hidden).unwrap();
        assert_eq!(windows.hidden_state_folder(), Some(hidden));
    }
}
