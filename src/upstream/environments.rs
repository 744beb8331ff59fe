//! Asks Business Central whether the environment is a sandbox. Its name alone does not say.

use std::sync::Arc;

use super::{Link, Upstream, companies};
use crate::values::json;

/// `None` if the server does not say.
pub async fn is_sandbox(upstream: &Arc<Upstream>, link: &Link) -> Option<bool> {
    let settings = &upstream.settings;
    let url = settings.api_url(&["environments", "v1.2"]);
    let listed = companies::get_from_api(upstream, &url, link).await.ok()?;

    let wanted = json::fold(&settings.environment);
    let environment = json::items(&listed["value"])
        .iter()
        .find(|environment| json::fold(&json::display(&environment["name"])) == wanted)?;
    let kind = environment["type"].as_str()?;
    Some(kind.eq_ignore_ascii_case("sandbox"))
}
