//! A host's request while it waits for its reply, and the forms that the reply can take.

use std::time::Duration;

use rmcp::{ErrorData, RoleServer, model::ErrorCode, service::RequestContext};
use serde_json::{Value, json};
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use super::known::Client;
use crate::{
    call::{Prompt, Reply},
    error::{Code, Failure},
};

/// A reply leaves a tenth of the call deadline early, and at most this much, so that it reaches the host in time.
const MAX_MARGIN: Duration = Duration::from_millis(500);

/// A reply, or the `error` of a JSON-RPC response.
pub type Outcome = Result<Reply, Value>;

/// The two generations of MCP.
#[derive(Clone, Copy, PartialEq)]
pub enum Era {
    /// A session begins with `initialize`, and the server may send requests and notifications at any time.
    Legacy,
    /// Each request describes its client, and the server asks a question by returning it as a result.
    Modern,
}

impl Era {
    pub fn of(context: &RequestContext<RoleServer>) -> Self {
        match context.protocol_version() {
            Some(version) if !version.has_initialize() => Era::Modern,
            _ => Era::Legacy,
        }
    }
}

pub struct Request {
    pub context: RequestContext<RoleServer>,
    pub client: Client,
    pub era: Era,
    /// When the reply must leave.
    pub deadline: Instant,
    /// How long the host is taken to wait for any reply.
    pub call_deadline: Duration,
    /// Cancelled when the process is about to end, and the request must be answered at once.
    pub shutdown: CancellationToken,
}

impl Request {
    pub fn new(
        context: RequestContext<RoleServer>,
        call_deadline: Duration,
        shutdown: CancellationToken,
    ) -> Self {
        let client_info = context.client_info();
        let client_name = client_info.as_ref().map(|info| info.name.as_str());
        let margin = (call_deadline / 10).min(MAX_MARGIN);
        let mut client = Client::named(client_name);
        client.is_bridged = context.extensions.get::<super::served::Bridged>().is_some();

        Self {
            client,
            era: Era::of(&context),
            deadline: Instant::now() + call_deadline - margin,
            call_deadline,
            shutdown,
            context,
        }
    }

    /// Whether the host could be asked.
    pub fn prompt(&self) -> Prompt {
        if !self.can_show_forms() {
            return Prompt::Never;
        }
        match self.era {
            Era::Legacy => Prompt::BeforeDeadline,
            Era::Modern => Prompt::AtLeisure,
        }
    }

    fn can_show_forms(&self) -> bool {
        let capabilities = self.context.client_capabilities();
        let Some(modes) = capabilities.and_then(|capabilities| capabilities.elicitation) else {
            return false;
        };
        // An empty elicitation capability means forms; one that names only URLs does not.
        modes.form.is_some() || modes.url.is_none()
    }

    /// A modern host gets log messages only for a request that asks for them.
    pub fn wants_logs(&self) -> bool {
        let meta = &self.context.meta;
        self.era == Era::Legacy || meta.contains_key("io.modelcontextprotocol/logLevel")
    }
}

pub fn error_data(code: ErrorCode, failure: &Failure) -> ErrorData {
    let data = json!({"bc-mcp-proxy/error": failure.to_json()});
    ErrorData::new(code, failure.to_string(), Some(data))
}

/// A failure as the `error` of a JSON-RPC response.
pub fn rpc_error(failure: Failure) -> Value {
    let code = match failure.code {
        Code::InvalidParams => ErrorCode::INVALID_PARAMS,
        _ => ErrorCode::INTERNAL_ERROR,
    };
    json!(error_data(code, &failure))
}
