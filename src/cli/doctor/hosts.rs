//! The step `hosts`: what else on this computer reaches Business Central, and state that is out of sight.

use super::report::Report;
use crate::install::{Machine, Route, survey};

/// An entry's name may be a company's, so this report, which may be passed on, gives none.
pub fn examine(report: &mut Report) {
    let Ok(machine) = Machine::this() else {
        return report.pass("hosts", "This account has no home folder");
    };

    let mut warnings = Vec::new();
    for found in survey::everywhere(&machine) {
        if found.route != Route::ThisProxy {
            warnings.push(format!(
                "{} reaches Business Central through {}, past the policy.",
                found.target.title(),
                found.route.in_words()
            ));
        }
    }
    if let Some(folder) = machine.hidden_state_folder() {
        warnings.push(format!(
            "The Store's Claude Desktop keeps a journal of its own in {}, which goes when it is \
             uninstalled. Move that folder out of AppData, and name it with BC_STATE_DIR.",
            folder.display()
        ));
    }

    warnings.dedup();
    if warnings.is_empty() {
        report.pass("hosts", "No entry gets round the proxy");
    } else {
        report.warn("hosts", warnings.join(" "));
    }
}
