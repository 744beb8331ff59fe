//! `/api`: the office as JSON, for a person's token with the scope `Books.Manage`.

use std::sync::Arc;

use axum::{
    Router,
    extract::{FromRequest, Path, Query, Request},
    http::{Method, StatusCode},
    response::Response,
    routing::{delete, get, post},
};
use bytes::Bytes;
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::json;

use super::{
    Server,
    identity::{Bearer, MANAGE_SCOPE, USE_SCOPE},
    limits::{self, Place},
    office::{Office, Which},
    refusal::{Refusal, json_response},
};
use crate::{
    bc::Effect,
    error::{Code, Failure, Result},
    journal::{
        WriteId, company::keys::Wanted, envelope::Status, query::Filter, writes::Resolution,
    },
    system::encoding,
    values::clock::{self, Timestamp},
};

pub fn router() -> Router<Arc<Server>> {
    Router::new()
        .route("/api/approvals", get(list_approvals))
        .route("/api/approvals/{id}", get(show_approval))
        .route("/api/approvals/{id}/approve", post(approve))
        .route("/api/approvals/{id}/deny", post(deny))
        .route("/api/journal", get(list_writes))
        .route("/api/journal/verify", get(verify))
        .route("/api/journal/entries", get(list_entries))
        .route("/api/journal/{id}", get(show_write))
        .route("/api/journal/{id}/resolve", post(resolve))
        .route("/api/budgets", get(budgets))
        .route("/api/policy", get(show_policy).post(publish).put(publish))
        .route("/api/policy/rollback", post(roll_back))
        .route("/api/policy/replay", post(replay))
        .route("/api/keys", get(list_keys).post(create_key))
        .route("/api/keys/{name}", delete(revoke_key))
        .route("/api/keys/{name}/rotate", post(rotate_key))
        .route(
            "/api/freeze",
            get(show_freezes).post(freeze).delete(unfreeze),
        )
}

/// A request that has been let in, with its body read.
struct Call {
    office: Office,
    body: Bytes,
    uri: http::Uri,
    _place: Place,
}

type Answer = Result<Response, Refusal>;

impl FromRequest<Arc<Server>> for Call {
    type Rejection = Refusal;

    async fn from_request(request: Request, server: &Arc<Server>) -> Result<Self, Refusal> {
        let (head, body) = request.into_parts();
        let bearer = server.bearer(&head.headers).await?;
        let place = server.rates.admit(bearer.agent())?;

        // A host gives its model whatever its token can do.
        if bearer.has_scope(USE_SCOPE) && head.method != Method::GET {
            return Err(forbidden(
                "A token that can call tools cannot approve or change anything here.",
            )
            .into());
        }
        let may_manage = bearer.has_scope(MANAGE_SCOPE);
        let (Bearer::Person { person, .. }, true) = (bearer, may_manage) else {
            return Err(forbidden("The API is for people, with the scope Books.Manage.").into());
        };

        Ok(Self {
            office: Office::open(server.clone(), person, "api").await?,
            body: limits::read_body(body).await?,
            uri: head.uri,
            _place: place,
        })
    }
}

fn forbidden(message: &str) -> Failure {
    Failure::new(Code::Forbidden, message)
        .action("Use the console, or a client that is given Books.Manage and not Books.Use.")
}

impl Call {
    fn text(&self) -> Result<String> {
        encoding::decode(&self.body)
            .map_err(|cause| Failure::params(format!("The body cannot be read: {cause}.")))
    }

    /// No body counts as an empty object.
    fn json<T: DeserializeOwned>(&self) -> Result<T> {
        let text = self.text()?;
        let text = if text.trim().is_empty() { "{}" } else { &text };
        serde_json::from_str(text)
            .map_err(|cause| Failure::params(format!("The body does not fit: {cause}.")))
    }

    fn query<T: DeserializeOwned>(&self) -> Result<T> {
        let query =
            Query::try_from_uri(&self.uri).map_err(|cause| Failure::params(format!("{cause}.")))?;
        Ok(query.0)
    }

    /// TOML as it is, or JSON that has it under `text`.
    fn policy(&self) -> Result<String> {
        #[derive(Deserialize)]
        struct Wrapped {
            text: String,
        }

        let text = self.text()?;
        if text.trim_start().starts_with('{') {
            return Ok(self.json::<Wrapped>()?.text);
        }
        Ok(text)
    }
}

fn ok(data: impl Serialize) -> Answer {
    Ok(json_response(StatusCode::OK, &json!(data)))
}

#[derive(Deserialize)]
struct Noted {
    note: Option<String>,
}

async fn list_approvals(call: Call) -> Answer {
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Asked {
        #[serde(default)]
        all: bool,
    }

    let which = if call.query::<Asked>()?.all {
        Which::Recent
    } else {
        Which::Waiting
    };
    ok(call.office.approvals(which).await?)
}

async fn show_approval(Path(id): Path<String>, call: Call) -> Answer {
    ok(call.office.approval(id).await?)
}

async fn approve(Path(id): Path<String>, call: Call) -> Answer {
    ok(call.office.approve(id, call.json::<Noted>()?.note).await?)
}

async fn deny(Path(id): Path<String>, call: Call) -> Answer {
    ok(call.office.deny(id, call.json::<Noted>()?.note).await?)
}

async fn list_writes(call: Call) -> Answer {
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Asked {
        status: Option<Status>,
        code: Option<String>,
        tool: Option<String>,
        agent: Option<String>,
        before: Option<WriteId>,
        limit: Option<i64>,
    }

    let asked: Asked = call.query()?;
    let filter = Filter {
        status: asked.status,
        code: asked.code,
        tool: asked.tool,
        agent: asked.agent,
        before: asked.before,
        limit: asked.limit.unwrap_or(100),
        ..Filter::default()
    };
    let writes = call.office.writes(filter).await?;
    ok(writes
        .iter()
        .map(|write| &write.envelope)
        .collect::<Vec<_>>())
}

async fn show_write(Path(id): Path<String>, call: Call) -> Answer {
    ok(call.office.story(id).await?.1)
}

async fn list_entries(call: Call) -> Answer {
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Asked {
        #[serde(default)]
        after: i64,
    }

    ok(call
        .office
        .entries_after(call.query::<Asked>()?.after)
        .await?)
}

async fn verify(call: Call) -> Answer {
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Asked {
        head: Option<String>,
    }

    ok(call.office.verify(call.query::<Asked>()?.head).await?)
}

async fn resolve(Path(id): Path<String>, call: Call) -> Answer {
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Asked {
        committed: bool,
        note: Option<String>,
    }

    let asked: Asked = call.json()?;
    let resolution = if asked.committed {
        Resolution::Committed
    } else {
        Resolution::NotCommitted
    };
    ok(call
        .office
        .resolve(id, resolution, asked.note)
        .await?
        .envelope)
}

async fn budgets(call: Call) -> Answer {
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Asked {
        agent: Option<String>,
        role: Option<String>,
    }

    let asked: Asked = call.query()?;
    ok(call
        .office
        .budgets(asked.agent, asked.role.as_slice())
        .await?)
}

async fn show_policy(call: Call) -> Answer {
    let history = call.office.policy_history().await?;
    ok(json!({"current": history.first(), "history": history}))
}

async fn publish(call: Call) -> Answer {
    ok(call.office.publish(call.policy()?).await?)
}

async fn roll_back(call: Call) -> Answer {
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Asked {
        version: u32,
    }

    ok(call.office.roll_back(call.json::<Asked>()?.version).await?)
}

async fn replay(call: Call) -> Answer {
    ok(call.office.replay(&call.policy()?, Timestamp::MIN).await?)
}

async fn list_keys(call: Call) -> Answer {
    ok(call.office.keys().await?)
}

async fn create_key(call: Call) -> Answer {
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Asked {
        name: String,
        allow: Option<Vec<Effect>>,
        expires: Option<String>,
    }

    let asked: Asked = call.json()?;
    let expires = asked
        .expires
        .as_deref()
        .map(clock::parse_future)
        .transpose();
    let wanted = Wanted {
        name: asked.name,
        allow: asked.allow.unwrap_or(Effect::ALL.to_vec()),
        expires: expires.map_err(Failure::params)?,
    };
    ok(call.office.create_key(wanted).await?)
}

async fn rotate_key(Path(name): Path<String>, call: Call) -> Answer {
    ok(call.office.rotate_key(name).await?)
}

async fn revoke_key(Path(name): Path<String>, call: Call) -> Answer {
    ok(call.office.revoke_key(name).await?)
}

async fn show_freezes(call: Call) -> Answer {
    ok(call.office.freezes().await?)
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Thrown {
    frozen: Option<bool>,
    only: Option<String>,
    reason: Option<String>,
}

impl Thrown {
    /// From the body or the query. If a name were overlooked, the whole company would be frozen.
    fn of(call: &Call) -> Result<Self> {
        let body: Self = call.json()?;
        let query: Self = call.query()?;
        if body.only.is_some() && query.only.is_some() {
            return Err(Failure::params("`only` is in both the body and the query.")
                .action("Name one caller in each request."));
        }
        Ok(Self {
            frozen: body.frozen.or(query.frozen),
            only: body.only.or(query.only),
            reason: body.reason.or(query.reason),
        })
    }
}

async fn freeze(call: Call) -> Answer {
    let asked = Thrown::of(&call)?;
    ok(call
        .office
        .set_frozen(asked.frozen.unwrap_or(true), asked.only, asked.reason)
        .await?)
}

async fn unfreeze(call: Call) -> Answer {
    let only = Thrown::of(&call)?.only;
    ok(call.office.set_frozen(false, only, None).await?)
}
