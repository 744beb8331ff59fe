//! The network variables of the shell in which `install` runs. A host would not pass them on by itself.

use crate::net::variables;

pub struct Variable {
    pub name: &'static str,
    pub value: String,
}

impl Variable {
    pub fn holds_password(&self) -> bool {
        self.name.ends_with("_PROXY") && self.value.contains('@')
    }
}

pub fn in_this_shell() -> Vec<Variable> {
    let mut found = Vec::new();
    for name in variables::NAMES {
        let Some(mut value) = variables::in_environment(name) else {
            continue;
        };
        if name == "SSL_CERT_FILE"
            && let Ok(path) = std::path::absolute(&value)
        {
            value = path.to_string_lossy().into_owned();
        }
        found.push(Variable { name, value });
    }
    found
}
