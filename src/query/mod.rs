//! Totals over a whole list. `run` shows a query from top to bottom; every page of it is an ordinary call.

mod answer;
mod cell;
mod collect;
mod export;
pub mod expression;
mod layout;
mod list;
mod measure;
mod notes;
mod plan;
mod read;
mod request;
pub mod saved;
mod scan;
mod source;

use std::sync::{Arc, atomic::Ordering::Relaxed};

pub use self::{
    answer::{Answer, COMPLETE, NOT_COMPLETE},
    collect::MAX_HELD,
    request::normalize,
    scan::MAX_ROWS,
};
use self::{
    list::Described,
    plan::Plan,
    request::{Place, Request},
    source::Pager,
};
use crate::{
    call::{Proxy, Waiter},
    error::{Code, Failure, Result},
    upstream::Link,
    values::json::{self, Object},
};

pub const TOOL: &str = "bc_proxy_query";

/// `on_progress` is given the rows that have been read, and how many there are as far as is known.
pub async fn run(
    proxy: &Arc<Proxy>,
    arguments: Object,
    waiter: &Waiter,
    on_progress: &(dyn Fn(usize, usize) + Sync),
) -> Result<Answer> {
    waiter.is_read.store(true, Relaxed);
    let settings = &proxy.installation.settings;
    let link = &waiter.link;
    let policy = proxy.ready()?;
    if policy.denies_by_name(TOOL) {
        return Err(
            Failure::new(Code::AccessDenied, "The policy denies bc_proxy_query.")
                .action("Tell the user."),
        );
    }

    // What is asked.
    let mut arguments = request::normalize(arguments)?;
    let saved = saved::apply(settings, &mut arguments)?;
    let mut request = Request::parse(&arguments)?;
    let file = match &request.save_as {
        Some(_) if settings.member.is_some() => {
            let message = "A server saves no file, since it would lie where you cannot reach it.";
            return Err(
                Failure::new(Code::FeatureDisabled, message).action("Ask again without saveAs.")
            );
        }
        Some(name) => Some(export::path(&settings.exports, name)?),
        None => None,
    };

    // Of which list, and where.
    if saved.is_some() {
        let tools = proxy.caller.catalog.get(link).await?;
        request.tool = list::of_same_page(&tools, &request.tool).unwrap_or(request.tool);
    }
    request.tool = list::find(proxy, &request.tool, link).await?;
    let companies = companies(proxy, &request.place, link).await?;

    // Its fields.
    let pager = Pager::new(proxy, waiter, &policy, on_progress);
    let described = list::describe(&pager, &policy, &request, &companies).await?;
    let (Described::Known(layout) | Described::Assumed(layout)) = &described;
    let plan = Plan::new(&request, layout, &policy)?;

    // Its rows.
    let read = read::all(&pager, &policy, &request, &plan, &described, &companies).await?;

    // The policy may have changed while they were read.
    let policy = proxy.ready()?;
    plan::refuse_redacted(plan.paging.select.iter().map(String::as_str), &policy)?;

    let mut answer = Answer::new(&request, &plan, &policy, read, file).await?;
    answer
        .notes
        .extend(saved.and_then(|saved| saved.description));
    if matches!(request.place, Place::All)
        && settings.company.is_some()
        && !settings.allow_company_switch
    {
        answer.notes.push(
            "This connection reaches one company only; --allow-company-switch opens the others."
                .into(),
        );
    }
    Ok(answer)
}

/// `None` stands for the configured company.
async fn companies(proxy: &Proxy, place: &Place, link: &Link) -> Result<Vec<Option<String>>> {
    let typed = match place {
        Place::Configured => return Ok(vec![None]),
        Place::Company(name) => std::slice::from_ref(name),
        Place::Companies(names) => names,
        Place::All => {
            let allowed = proxy.companies.allowed(link).await?;
            return Ok(allowed
                .into_iter()
                .map(|company| Some(company.name))
                .collect());
        }
    };

    let mut chosen: Vec<Option<String>> = Vec::new();
    for typed in typed {
        let name = proxy.companies.choose(typed, link).await?;
        let is_same = |earlier: &String| json::fold(earlier) == json::fold(&name);
        if !chosen.iter().flatten().any(is_same) {
            chosen.push(Some(name));
        }
    }
    Ok(chosen)
}

fn too_large(message: String) -> Failure {
    Failure::new(Code::TooLarge, message).action("Narrow the query with a filter, or ask for less.")
}
