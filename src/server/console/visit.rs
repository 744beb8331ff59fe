//! One request of someone who has signed in, and the frame of the page that answers it.

use std::{collections::HashMap, sync::Arc};

use axum::{
    extract::{FromRequest, Request},
    http::{HeaderMap, Method},
    response::{Html, IntoResponse, Redirect, Response},
};
use maud::{Markup, html};

use super::sign_in::{self, Session};
use crate::{
    console::parts::{Refresh, brand, document, plain, post_form, problem},
    error::{Code, Failure, Result},
    server::{
        Server,
        identity::unauthorized,
        limits::{self, Place},
        office::Office,
        refusal::{status_of, without_internals},
        routes::header_text,
    },
    system::crypto,
};

pub struct Visit {
    pub server: Arc<Server>,
    pub office: Office,
    pub session: Session,
    /// A posted form's fields.
    fields: HashMap<String, String>,
    _place: Place,
}

pub type Page = Result<Response, Problem>;

/// A failure, as a page of its own.
pub struct Problem(Failure);

impl From<Failure> for Problem {
    fn from(failure: Failure) -> Self {
        Self(failure)
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        problem_page(Markup::default(), self.0)
    }
}

pub fn refuse(server: &Server, failure: Failure) -> Response {
    problem_page(
        html! { header { (brand(&server.proxy.installation.settings)) } },
        failure,
    )
}

fn problem_page(header: Markup, failure: Failure) -> Response {
    let failure = without_internals(failure);
    let body = html! {
        (header)
        main { div.narrow { (problem(&failure)) a.button href="/" { "To the overview" } } }
    };
    (
        status_of(&failure),
        document("", "Not done", Refresh::Never, body),
    )
        .into_response()
}

/// A page for someone who has not signed in.
pub fn bare_page(server: &Server, title: &str, content: Markup) -> Html<String> {
    let body = html! {
        header { (brand(&server.proxy.installation.settings)) }
        main { div.narrow { (content) } }
    };
    document("", title, Refresh::Never, body)
}

/// Another program on this machine is another origin too.
pub fn require_own_origin(server: &Server, headers: &HeaderMap) -> Result<()> {
    let origin = header_text(headers, "origin").unwrap_or_default();
    let host = header_text(headers, "host").unwrap_or_default();
    if origin == server.public_url || (server.is_local && origin == format!("http://{host}")) {
        return Ok(());
    }
    Err(not_from_the_console())
}

fn not_from_the_console() -> Failure {
    Failure::new(
        Code::Forbidden,
        "This request did not come from the console, so nothing was done.",
    )
    .action("Load the page again.")
}

impl FromRequest<Arc<Server>> for Visit {
    type Rejection = Response;

    async fn from_request(request: Request, server: &Arc<Server>) -> Result<Self, Response> {
        let found = Session::find(server, request.headers()).await;
        let admitted = match found {
            Ok(Some(session)) => Self::admit(server, session, request).await,
            Ok(None) if request.method() == Method::GET => {
                return Err(sign_in::begin(server, request.uri().path()));
            }
            Ok(None) => Err(unauthorized("Your session has ended, so nothing was done.")
                .action("Sign in again.")),
            Err(failure) => Err(failure),
        };
        admitted.map_err(|failure| refuse(server, failure))
    }
}

impl Visit {
    async fn admit(server: &Arc<Server>, session: Session, request: Request) -> Result<Self> {
        let place = server.rates.admit(&session.person.agent)?;
        let (head, body) = request.into_parts();

        let mut fields = HashMap::new();
        if head.method == Method::POST {
            require_own_origin(server, &head.headers)?;
            let body = limits::read_body(body).await?;
            fields.extend(url::form_urlencoded::parse(&body).into_owned());
            if !crypto::same_secret(
                fields.get("csrf").map_or("", String::as_str),
                &session.csrf(),
            ) {
                return Err(not_from_the_console());
            }
        }

        Ok(Self {
            office: Office::open(server.clone(), session.person.clone(), "console").await?,
            server: server.clone(),
            session,
            fields,
            _place: place,
        })
    }

    /// Empty if the form has no such field.
    pub fn field(&self, name: &str) -> &str {
        self.fields.get(name).map_or("", String::as_str)
    }

    pub fn filled(&self, name: &str) -> Option<String> {
        let value = self.field(name).trim();
        (!value.is_empty()).then(|| value.to_owned())
    }

    pub fn form(&self, action: &str, fields: Markup) -> Markup {
        post_form(action, &self.session.csrf(), fields)
    }

    /// `tab` is the path of the tab that the page belongs to.
    pub fn page(&self, tab: &str, title: &str, content: Markup) -> Page {
        let person = &self.office.person;
        let mut tabs = vec![("/", "Overview")];
        if self.office.may_read() {
            tabs.extend([
                ("/journal", "Journal"),
                ("/policy", "Policy"),
                ("/keys", "Keys"),
            ]);
        }

        let body = html! {
            header {
                (brand(&self.server.proxy.installation.settings))
                nav {
                    @for (path, name) in tabs {
                        a href=(path) aria-current=[(path == tab).then_some("page")] { (name) }
                    }
                }
                span.muted title=(person.roles.join(", ")) { (plain(&person.name)) }
                (self.form("/auth/out", html! { button { "Sign out" } }))
            }
            main {
                @if self.office.is_frozen() {
                    p.banner.bad role="status" { strong { "Writes are frozen." } " Agents can still read." }
                }
                (content)
            }
        };
        Ok(document("", title, Refresh::Never, body).into_response())
    }

    /// The page of a form that was refused, so that what was typed is still there.
    pub fn page_after(&self, failure: Failure, tab: &str, title: &str, content: Markup) -> Page {
        let failure = without_internals(failure);
        let page = self.page(tab, title, html! { (problem(&failure)) (content) })?;
        Ok((status_of(&failure), page).into_response())
    }
}

/// After a form, so that reloading does not post it again.
pub fn go_to(path: &str) -> Page {
    Ok(Redirect::to(path).into_response())
}

pub fn no_such_button() -> Problem {
    Failure::params("The form names no known button.").into()
}
