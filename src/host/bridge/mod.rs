//! `--server`: a stdio host's messages go to a server as they are. The policy and the journal are the server's.

mod remote;

use std::{
    collections::HashMap,
    sync::{Arc, Mutex},
    time::Duration,
};

use rmcp::model::ErrorCode;
use serde_json::{Value, json};
use tokio::{
    io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader},
    sync::mpsc,
};
use tokio_util::{sync::CancellationToken, task::TaskTracker};

pub use self::remote::Remote;
use self::remote::Trouble;
use super::{
    inbound::{self, Inbound},
    notices::TOOLS_CHANGED,
    server::INSTRUCTIONS,
    streams,
};
use crate::{
    call::Reply,
    error::{Code, Failure},
    own_tools,
    settings::Settings,
    system::sync::Held,
    values::json,
};

const MAX_LINE_BYTES: u64 = 17 << 20;
const MAX_RUNNING: usize = 1024;
const GRACE_FOR_CALLS: Duration = Duration::from_millis(1300);
const LEGACY_VERSIONS: [&str; 4] = ["2025-11-25", "2025-06-18", "2025-03-26", "2024-11-05"];

struct Bridge {
    remote: Remote,
    to_host: mpsc::Sender<Value>,
    /// By the request's id, as JSON.
    running: Mutex<HashMap<String, CancellationToken>>,
    /// Set while the host has only the proxy's own tools, because the server could not be asked for the list.
    owes_tool_list: Mutex<bool>,
}

/// Serves until the host goes.
pub async fn serve(settings: Settings) {
    let (input, output) = streams::open();
    let (to_host, outgoing) = mpsc::channel(64);
    let writing = tokio::spawn(write_lines(output, outgoing));
    let bridge = Arc::new(Bridge {
        remote: Remote::for_host(settings),
        to_host,
        running: Mutex::default(),
        owes_tool_list: Mutex::default(),
    });

    let tasks = TaskTracker::new();
    let mut input = BufReader::new(input);
    while let Some(line) = read_line(&mut input).await {
        bridge.take(line, &tasks).await;
    }

    tasks.close();
    drop(bridge);
    let _ = tokio::time::timeout(GRACE_FOR_CALLS, writing).await;
}

/// A line that is too long is cut, and so fails to parse. `None` at the end of the input.
async fn read_line(input: &mut BufReader<streams::Input>) -> Option<Vec<u8>> {
    let mut line = Vec::new();
    (&mut *input)
        .take(MAX_LINE_BYTES)
        .read_until(b'\n', &mut line)
        .await
        .ok()?;

    let mut is_whole = line.ends_with(b"\n");
    while !is_whole {
        let mut rest = Vec::new();
        (&mut *input)
            .take(MAX_LINE_BYTES)
            .read_until(b'\n', &mut rest)
            .await
            .ok()?;
        is_whole = rest.is_empty() || rest.ends_with(b"\n");
    }
    (!line.is_empty()).then_some(line)
}

async fn write_lines(
    mut output: streams::Output,
    mut outgoing: mpsc::Receiver<Value>,
) -> std::io::Result<()> {
    while let Some(message) = outgoing.recv().await {
        output.write_all(format!("{message}\n").as_bytes()).await?;
        output.flush().await?;
    }
    Ok(())
}

impl Bridge {
    async fn take(self: &Arc<Self>, line: Vec<u8>, tasks: &TaskTracker) {
        match inbound::parse(&line) {
            Inbound::Invalid(response) => return self.send(response).await,
            Inbound::Ignored => return,
            Inbound::Message(_) => {}
        }
        let text = String::from_utf8_lossy(&line);
        let message: Value =
            serde_json::from_str(text.trim_start_matches('\u{feff}')).unwrap_or_default();
        let id = message["id"].clone();

        // The host must get through its start even while nobody is signed in.
        match message["method"].as_str() {
            Some("initialize") => self.answer(&id, self.handshake(&message["params"])).await,
            Some("ping") => self.answer(&id, json!({})).await,
            Some("notifications/cancelled") => {
                let cancelled = self
                    .running
                    .held()
                    .remove(&message["params"]["requestId"].to_string());
                cancelled.inspect(CancellationToken::cancel);
            }
            Some(_) if id.is_null() => {}
            Some(_) => self.start(message, line, tasks).await,
            None => {}
        }
    }

    fn handshake(&self, params: &Value) -> Value {
        let asked = params["protocolVersion"].as_str();
        let version = LEGACY_VERSIONS
            .into_iter()
            .find(|version| Some(*version) == asked);
        let version = version.unwrap_or(LEGACY_VERSIONS[0]);
        self.remote
            .open_session(&json::display(&params["clientInfo"]["name"]), version);

        json!({
            "protocolVersion": version,
            "capabilities": {"tools": {"listChanged": true}, "prompts": {}, "resources": {}},
            "serverInfo": {"name": "bc-mcp-proxy", "version": crate::VERSION},
            "instructions": INSTRUCTIONS.trim_end(),
        })
    }

    async fn start(self: &Arc<Self>, request: Value, line: Vec<u8>, tasks: &TaskTracker) {
        if tasks.len() >= MAX_RUNNING {
            let busy = Failure::new(
                Code::RateLimited,
                "Too many calls are running, so this one was not sent.",
            );
            return self.fail(&request, Trouble::NotSent(busy)).await;
        }
        let cancel = CancellationToken::new();
        let key = request["id"].to_string();
        self.running.held().insert(key.clone(), cancel.clone());

        // Cancelling closes the connection, which tells whichever replica has the request.
        let bridge = self.clone();
        tasks.spawn(async move {
            let forwarding = bridge.forward(&request, line);
            if cancel.run_until_cancelled(forwarding).await.is_some() {
                bridge.running.held().remove(&key);
            }
        });
    }

    async fn forward(&self, request: &Value, line: Vec<u8>) {
        let answer = match self.remote.ask(request, line, Some(&self.to_host)).await {
            Ok(answer) => answer,
            Err(trouble) => return self.fail(request, trouble).await,
        };
        self.send(answer).await;

        let owed = std::mem::take(&mut *self.owes_tool_list.held());
        if owed && request["method"] != "tools/list" {
            self.send(json!({"jsonrpc": "2.0", "method": TOOLS_CHANGED}))
                .await;
        }
    }

    async fn fail(&self, request: &Value, trouble: Trouble) {
        let id = &request["id"];
        let is_legacy = remote::own_version(request).is_none();
        let failure = trouble.into_failure(request);

        match request["method"].as_str() {
            // The model must see a tool's failure, so it is a result.
            Some("tools/call") => {
                let (mut result, _) = Reply::from(failure).into_result();
                if !is_legacy {
                    result["resultType"] = "complete".into();
                }
                self.answer(id, result).await;
            }
            Some("tools/list") if is_legacy => {
                tracing::warn!("The tool list could not be fetched. {failure}");
                *self.owes_tool_list.held() = true;
                self.answer(id, json!({"tools": own_tools::offered(None)}))
                    .await;
            }
            _ => {
                let code = ErrorCode::INTERNAL_ERROR;
                self.send(inbound::error_response(Some(id.clone()), code, &failure))
                    .await;
            }
        }
    }

    async fn answer(&self, id: &Value, result: Value) {
        self.send(json!({"jsonrpc": "2.0", "id": id, "result": result}))
            .await;
    }

    async fn send(&self, message: Value) {
        let _ = self.to_host.send(message).await;
    }
}
