//! `bc_proxy_console`, and the sentence with which an error leads to it. Only a server can open the console.

use crate::{
    call::Reply,
    error::{Code, Failure},
    policy::source::PRESET_LAYER,
    settings::Member,
    values::json,
};

pub const NAME: &str = "bc_proxy_console";

pub fn opened() -> Reply {
    Reply::of_text(
        "The console was opened in the user's browser. Only the user can see it and act there.",
    )
}

/// The address is no secret, since the console asks for a sign-in.
pub fn on_a_server(member: &Member) -> Reply {
    Reply::of_text(format!(
        "The console is at {}/. Give the user that link; they sign in there.",
        member.console
    ))
}

/// Adds to an error that only a person can mend where they can do so.
pub fn point_the_way(failure: &mut Failure) {
    let task = match failure.code {
        Code::ApprovalRequired if failure.details.contains_key("approvalId") => "answer it",
        Code::OutcomeUnknown => "settle it",
        Code::Frozen => "lift the freeze",
        _ if breaks_only_the_preset(failure) => "see and change the rules",
        _ => return,
    };
    if !failure.action.contains(NAME) {
        failure.action += &format!(" {NAME} opens the page where the user can {task}.");
    }
}

fn breaks_only_the_preset(failure: &Failure) -> bool {
    let violations = failure
        .details
        .get("violations")
        .map_or(&[][..], json::items);
    let mut refusals = violations
        .iter()
        .filter(|violation| violation["code"] != Code::ApprovalRequired.name())
        .peekable();
    let is_refused = failure.code.category() == "policy" && refusals.peek().is_some();
    is_refused && refusals.all(|violation| violation["layer"] == PRESET_LAYER)
}
