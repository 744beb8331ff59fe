//! One version of the server's tool list, and the names by which its tools are found.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, Weak},
};

use serde_json::Value;

use crate::{
    bc::{definition, stand_in},
    system::sync::Held,
    values::json,
};

/// The tools as the server defines them.
#[derive(Default)]
pub struct Tools {
    pub all: Vec<Value>,
    /// Positions in `all`, by the server's name and by each name that hosts are given for it.
    index: HashMap<String, usize>,
}

impl Tools {
    /// Leaves out a tool that has no name, or whose name is taken.
    pub(super) fn new(listed: Vec<Value>) -> Self {
        let mut all = Vec::new();
        let mut index = HashMap::new();

        for tool in listed {
            let name = tool["name"].as_str().unwrap_or_default();
            if name.is_empty() || index.contains_key(name) {
                continue;
            }

            let position = all.len();
            index.insert(name.to_owned(), position);
            index.entry(definition::host_name(name)).or_insert(position);
            all.push(tool);
        }

        // These come last, so that a short name never takes the place of another tool's own.
        for (position, tool) in all.iter().enumerate() {
            let short_name = stand_in::short_name(&json::display(&tool["name"]));
            index.entry(short_name).or_insert(position);
        }

        Self { all, index }
    }

    /// A server's callers mostly have equal lists, and a list is most of what a caller costs in memory.
    pub(super) fn shared(self) -> Arc<Self> {
        static IN_USE: Mutex<Vec<Weak<Tools>>> = Mutex::new(Vec::new());

        let mut in_use = IN_USE.held();
        in_use.retain(|tools| tools.strong_count() > 0);
        let mut others = in_use.iter().filter_map(Weak::upgrade);
        if let Some(equal) = others.find(|other| other.all == self.all) {
            return equal;
        }

        let tools = Arc::new(self);
        in_use.push(Arc::downgrade(&tools));
        tools
    }

    pub fn get(&self, name: &str) -> Option<&Value> {
        self.index.get(name).map(|position| &self.all[*position])
    }

    /// The server's name for the tool that a host calls by this one.
    pub fn real_name(&self, name: &str) -> Option<&str> {
        self.get(name)?["name"].as_str()
    }

    /// The tool's name for hosts that need short ones, unless that name leads to another tool.
    pub fn short_name(&self, name: &str) -> Option<String> {
        let real = self.real_name(name)?;
        Some(stand_in::short_name(real)).filter(|short| self.real_name(short) == Some(real))
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.all.iter().filter_map(|tool| tool["name"].as_str())
    }
}
