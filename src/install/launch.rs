//! What an entry starts, and with which settings.

use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::{
    settings::{Given, Kind, SPECS, Spec},
    system::files,
    values::json,
};

const PROGRAM: &str = "bc-mcp-proxy";

/// The Python proxy's distributions. Python takes `-` and `_` in them for the same.
const PYTHON_PACKAGES: [&str; 2] = ["vgs-bc-mcp", "360solutions-bc-mcp"];
const PYTHON_MODULE: &str = "bc_mcp_proxy";
const PYTHON_LAUNCHERS: [&str; 8] = ["uv", "uvx", "pipx", "poetry", "pdm", "conda", "pixi", "py"];

/// The scripts and Windows launchers that pip writes are far smaller than this program.
const LARGEST_LAUNCHER: u64 = 1 << 20;

/// How an entry reaches Business Central.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Route {
    ThisProxy,
    PythonProxy,
    DotNetSample,
    McpRemote,
    DirectUrl,
    AnotherBridge,
}

impl Route {
    /// `None` if the entry has nothing to do with Business Central.
    pub fn of(entry: &Value) -> Option<Self> {
        let words = words(entry);
        if is_python_proxy(&words) {
            return Some(Self::PythonProxy);
        }
        let is_our_bundle = entry["env"].get("BC_PRESET").is_some();
        if is_our_bundle || words.iter().any(|word| is_our_program(word)) {
            return Some(Self::ThisProxy);
        }

        let text = entry.to_string().to_lowercase();
        if text.contains("bcmcpproxy") {
            return Some(Self::DotNetSample);
        }
        let signs = [
            "businesscentral.dynamics.com",
            "environmentname",
            "configurationname",
            "\"bc_tenant",
            "\"bc_company",
            "business-central-mcp",
            "businesscentral-mcp",
        ];
        if !signs.iter().any(|sign| text.contains(sign)) {
            None
        } else if text.contains("mcp-remote") {
            Some(Self::McpRemote)
        } else if entry.get("command").is_none() {
            Some(Self::DirectUrl)
        } else {
            Some(Self::AnotherBridge)
        }
    }

    pub fn in_words(self) -> &'static str {
        match self {
            Self::ThisProxy => "this proxy",
            Self::PythonProxy => "the Python proxy",
            Self::DotNetSample => "Microsoft's .NET sample",
            Self::McpRemote => "mcp-remote",
            Self::DirectUrl => "a direct URL",
            Self::AnotherBridge => "another bridge",
        }
    }
}

/// The command and its arguments. A command line that is handed to a shell is taken apart too.
fn words(entry: &Value) -> Vec<String> {
    let mut words = vec![json::display(&entry["command"])];
    for arg in json::items(&entry["args"]).iter().map(json::display) {
        if !words.last().is_some_and(|previous| is_shell_flag(previous)) {
            words.push(arg);
            continue;
        }

        // In a Windows path a backslash escapes nothing.
        let split = shell_words::split(&arg.replace('\\', "\0"));
        let split = split.unwrap_or_else(|_| vec![arg]);
        words.extend(split.iter().map(|word| word.replace('\0', "\\")));
    }
    words
}

/// The folder in which the entry's program runs, if the entry names one.
pub fn working_folder(entry: &Value) -> Option<String> {
    let words = words(entry);
    let named = words.windows(2).find_map(|pair| {
        let names_folder =
            ["cd", "/d", "--directory"].contains(&pair[0].as_str()) && pair[1] != "/d";
        names_folder.then(|| pair[1].trim_end_matches(';').to_owned())
    });
    named.or_else(|| entry["cwd"].as_str().map(str::to_owned))
}

/// Whether a shell expands something in the entry's command line, or reads a file for it.
pub fn needs_a_shell(entry: &Value) -> bool {
    let args: Vec<String> = json::items(&entry["args"])
        .iter()
        .map(json::display)
        .collect();
    let Some(start) = args.iter().position(|arg| is_shell_flag(arg)) else {
        return false;
    };
    let expands = |arg: &String| arg.contains(['$', '`']) || arg.matches('%').count() > 1;
    let sources = |word: &String| word == "." || word == "source";
    args[start..].iter().any(expands) || words(entry).iter().any(sources)
}

fn is_shell_flag(word: &str) -> bool {
    ["-c", "-lc", "/c", "-command"].contains(&word.to_lowercase().as_str())
}

/// The last part of a path of any system, in lower case and without `.exe`.
fn program_name(word: &str) -> String {
    let name = word.rsplit(['/', '\\']).next().unwrap_or_default();
    name.to_lowercase().trim_end_matches(".exe").to_owned()
}

fn is_our_program(word: &str) -> bool {
    program_name(word) == PROGRAM || is_this_executable(word)
}

fn is_this_executable(word: &str) -> bool {
    std::env::current_exe().is_ok_and(|this| files::is_same(&this, Path::new(word)))
}

fn is_python_proxy(words: &[String]) -> bool {
    // A setting's value, such as the name of the old token file, may mention the package.
    let launch: Vec<&String> = words
        .iter()
        .take_while(|word| *word == "--env-file" || Flag::parse(word).is_none())
        .collect();
    if launch.iter().any(|word| is_this_executable(word)) {
        return false;
    }

    let names_package = launch.iter().any(|word| {
        let plain = word.to_lowercase().replace('_', "-");
        PYTHON_PACKAGES.iter().any(|name| plain.contains(name)) || word.contains(PYTHON_MODULE)
    });
    if names_package {
        return true;
    }

    // Its script has the same name as this program.
    let Some(script) = launch.iter().find(|word| program_name(word) == PROGRAM) else {
        return false;
    };
    let has_launcher = launch
        .iter()
        .any(|word| PYTHON_LAUNCHERS.contains(&program_name(word).as_str()));
    let folder = script.to_lowercase();
    let is_in_python_folder = ["python", "venv", "pipx", "conda"]
        .iter()
        .any(|word| folder.contains(word));
    has_launcher || is_in_python_folder || is_python_script(script)
}

fn is_python_script(command: &str) -> bool {
    let Some(path) = find_program(command) else {
        return false;
    };
    let is_small = path
        .metadata()
        .is_ok_and(|file| file.len() <= LARGEST_LAUNCHER);
    is_small
        && std::fs::read(path)
            .is_ok_and(|bytes| memchr::memmem::find(&bytes, PYTHON_MODULE.as_bytes()).is_some())
}

fn find_program(command: &str) -> Option<PathBuf> {
    if command.contains(['/', '\\']) {
        return Some(command.into());
    }
    let file = format!("{}{}", program_name(command), std::env::consts::EXE_SUFFIX);
    std::env::split_paths(&std::env::var_os("PATH")?)
        .map(|folder| folder.join(&file))
        .find(|path| path.is_file())
}

/// A word that is one of our flags, in any of its spellings.
struct Flag {
    spec: &'static Spec,
    /// Unset if the value is the next word.
    value: Option<String>,
}

impl Flag {
    fn parse(word: &str) -> Option<Self> {
        let word = word.strip_prefix("--")?;
        let (name, inline_value) = match word.split_once('=') {
            Some((name, value)) => (name, Some(value)),
            None => (word, None),
        };

        for spec in SPECS {
            let is_negation = spec.negation == Some(name)
                || (spec.negation.is_some() && name.strip_prefix("no-") == Some(spec.name));
            let value = if is_negation {
                Some("false")
            } else if spec.name != name && spec.alias != Some(name) {
                continue;
            } else if spec.kind == Kind::Switch {
                inline_value.or(Some("true"))
            } else {
                inline_value
            };
            let value = value.map(str::to_owned);
            return Some(Self { spec, value });
        }
        None
    }
}

/// The settings in an entry's arguments and variables.
#[derive(Default)]
pub struct EntrySettings {
    pub given: Given,
    /// Flags in the Python proxy's style that are none of ours, without their values.
    pub unknown_flags: Vec<String>,
}

impl EntrySettings {
    pub fn of(entry: &Value) -> Self {
        let mut variables = Given::default();
        for spec in SPECS {
            if let Some(value) = entry["env"].get(spec.variable) {
                variables.set(spec.name, &json::display(value));
            }
        }

        let mut flags = Given::default();
        let mut unknown_flags = Vec::new();
        let mut words = words(entry).into_iter();
        while let Some(word) = words.next() {
            let (name, rest) = word.split_once('=').unwrap_or((&word, ""));
            if let Some(Flag { spec, value }) = Flag::parse(&word) {
                let value = value.or_else(|| words.next()).unwrap_or_default();
                flags.set(spec.name, &value);
            } else if let Some(spec) = SPECS.iter().find(|spec| spec.variable == name) {
                // As in `env BC_COMPANY=… uvx …` and `docker run -e BC_COMPANY=…`.
                if !rest.is_empty() {
                    variables.set(spec.name, rest);
                }
            } else if is_pascal_case_flag(name) {
                unknown_flags.push(name.to_owned());
            }
        }

        if variables.get("auth-mode").is_none() {
            flags.imply_auth_mode();
        }
        Self {
            given: flags.over(variables),
            unknown_flags,
        }
    }
}

fn is_pascal_case_flag(word: &str) -> bool {
    word.strip_prefix("--").is_some_and(|name| {
        name.starts_with(char::is_uppercase) && name.chars().all(char::is_alphabetic)
    })
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn route(line: &[&str]) -> Option<Route> {
        Route::of(&json!({"command": line[0], "args": line[1..]}))
    }

    #[test]
    fn the_python_proxy_is_found_however_it_is_started() {
        let launches: [&[&str]; 9] = [
            &["uvx", "vgs-bc-mcp@latest"],
            &["uvx", "--from", "vgs_bc_mcp==0.14.3", "bc-mcp-proxy"],
            &["uv", "run", "--env-file", "x", "bc-mcp-proxy"],
            &["pipx", "run", "360solutions-bc-mcp"],
            &["py", "-3", "-m", "bc_mcp_proxy"],
            &["python", "/src/bc_mcp_proxy/__main__.py"],
            &[r"C:\Python312\Scripts\bc-mcp-proxy.exe"],
            &["cmd", "/c", r"C:\tools\uvx.exe vgs-bc-mcp --Company X"],
            &["bash", "-lc", "exec python3 -m bc_mcp_proxy"],
        ];
        for launch in launches {
            assert_eq!(route(launch), Some(Route::PythonProxy), "{launch:?}");
        }

        let ours = ["/opt/bc-mcp-proxy", "--DeviceCacheName", "bc_mcp_proxy"];
        assert_eq!(route(&ours), Some(Route::ThisProxy));
        assert_eq!(route(&["npx", "mcp-remote", "https://x.example"]), None);
    }
}
