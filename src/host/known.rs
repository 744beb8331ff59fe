//! The AI hosts that the proxy knows by name, and what each of them can take.

use std::time::Duration;

use super::fit::{Counted, Limit};
use crate::{bc::stand_in, settings::Settings};

/// A model that lost a result asks again within this time. A script that repeats a call means it.
const REPEAT_WINDOW: Duration = Duration::from_secs(600);

/// For the hosts whose own limit has not been measured.
const ASSUMED_RESULT_BYTES: usize = 50_000;

pub struct KnownHost {
    pub title: &'static str,
    /// What it sends as `clientInfo.name`.
    names: &'static [&'static str],
    /// The longest result that it shows the model whole.
    result_bytes: usize,
    /// Its limit for an error, if that is lower.
    error_bytes: Option<usize>,
    counted: Counted,
    /// The characters that it allows for the entry's name and a tool's name together, if it does not shorten them.
    name_characters: Option<usize>,
    /// Whether the model gets the instructions of the handshake.
    shows_instructions: bool,
}

const fn host(
    title: &'static str,
    names: &'static [&'static str],
    result_bytes: usize,
) -> KnownHost {
    KnownHost {
        title,
        names,
        result_bytes,
        error_bytes: None,
        counted: Counted::Text,
        name_characters: None,
        shows_instructions: true,
    }
}

pub static KNOWN_HOSTS: [KnownHost; 9] = [
    KnownHost {
        error_bytes: Some(10_000),
        name_characters: Some(64 - "mcp__".len() - "__".len()),
        ..host("Claude Code", &["claude-code"], 49_000)
    },
    host(
        "Claude Desktop",
        &["claude-ai", "Claude Desktop"],
        ASSUMED_RESULT_BYTES,
    ),
    KnownHost {
        counted: Counted::Everything,
        shows_instructions: false,
        ..host("Cline", &["@cline/core", "Cline"], 8_000)
    },
    // Its limit depends on the model, which the proxy cannot see, so this is below the lowest.
    host("Codex", &["codex-mcp-client"], 11_500),
    KnownHost {
        shows_instructions: false,
        ..host("Copilot CLI", &["copilot-cli"], 19_000)
    },
    KnownHost {
        name_characters: Some(60),
        ..host("Cursor", &["cursor-vscode", "Cursor"], ASSUMED_RESULT_BYTES)
    },
    host("Gemini CLI", &["gemini-cli-mcp-client"], 64_000),
    KnownHost {
        name_characters: Some(64 - "_".len()),
        ..host("opencode", &["opencode"], 50_000)
    },
    host(
        "VS Code",
        &[
            "Visual Studio Code",
            "Code - OSS",
            "code-server",
            "VSCodium",
            "OpenVSCode Server",
        ],
        ASSUMED_RESULT_BYTES,
    ),
];

impl KnownHost {
    pub fn named(client_name: &str) -> Option<&'static Self> {
        KNOWN_HOSTS.iter().find(|host| {
            let mut names = host.names.iter();
            names.any(|name| is_edition_of(client_name, name))
        })
    }

    /// The longest entry name that leaves room for every tool's name, if the host has such a limit.
    pub fn longest_entry_name(&self) -> Option<usize> {
        self.name_characters
            .map(|both| both - stand_in::SHORT_LENGTH)
    }
}

/// An edition may follow the name, as in `Visual Studio Code - Insiders`.
fn is_edition_of(client_name: &str, name: &str) -> bool {
    let Some((start, edition)) = client_name.split_at_checked(name.len()) else {
        return false;
    };
    let ends_there = edition.is_empty() || edition.starts_with(" - ") || edition.starts_with(" (");
    ends_there && start.eq_ignore_ascii_case(name)
}

/// Whoever sent a request: a known host, or any other client.
#[derive(Clone, Copy)]
pub struct Client {
    host: Option<&'static KnownHost>,
    /// A bridge can lose an answer that the server has sent, whatever its host is.
    pub is_bridged: bool,
}

impl Client {
    pub fn named(name: Option<&str>) -> Self {
        Self {
            host: name.and_then(KnownHost::named),
            is_bridged: false,
        }
    }

    pub fn repeat_window(self, settings: &Settings) -> Duration {
        let default = if self.host.is_some() || self.is_bridged {
            REPEAT_WINDOW
        } else {
            Duration::ZERO
        };
        settings.repeat_window.unwrap_or(default)
    }

    /// `None` means that results are sent whole.
    pub fn result_limit(self, settings: &Settings) -> Option<Limit> {
        let bytes = match settings.result_bytes {
            Some(bytes) => bytes,
            None => self.host?.result_bytes,
        };
        if bytes == 0 {
            return None;
        }

        let error_bytes = self.host.and_then(|host| host.error_bytes).unwrap_or(bytes);
        // Nobody knows what another client counts, so nothing is left out of its count.
        let counted = self.host.map_or(Counted::Everything, |host| host.counted);
        Some(Limit {
            bytes,
            error_bytes: error_bytes.min(bytes),
            counted,
        })
    }

    pub fn shows_instructions(self) -> bool {
        self.host.is_none_or(|host| host.shows_instructions)
    }

    pub fn needs_short_names(self) -> bool {
        self.host.is_some_and(|host| host.name_characters.is_some())
    }
}
