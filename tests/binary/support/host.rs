//! An MCP host on the proxy's pipes. Several threads can use one.

use std::{
    io::{BufRead, BufReader, Write},
    process::{Child, ChildStderr, ChildStdin, ChildStdout, Command, Stdio},
    sync::{
        Arc, Condvar, Mutex,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

use serde_json::Map;

use super::{Outcome, PATIENCE, Value, json, list, plus, until};

/// What the proxy has written to its stdout, and no test has taken yet.
#[derive(Default)]
struct Inbox {
    state: Mutex<InboxState>,
    changed: Condvar,
}

#[derive(Default)]
struct InboxState {
    messages: Vec<Value>,
    closed: bool,
}

pub struct Host {
    child: Mutex<Child>,
    input: Mutex<Option<ChildStdin>>,
    inbox: Arc<Inbox>,
    log: Arc<Mutex<String>>,
    next_id: AtomicU64,
    dynamic: bool,
}

/// A line that is not JSON-RPC ends the reading, and so fails whatever waits.
fn read_messages(stdout: ChildStdout, inbox: &Inbox) {
    for line in BufReader::new(stdout).lines().map_while(Result::ok) {
        let message: Value = serde_json::from_str(&line).unwrap_or_default();
        if message["jsonrpc"] != "2.0" {
            break;
        }
        inbox.state.lock().unwrap().messages.push(message);
        inbox.changed.notify_all();
    }

    inbox.state.lock().unwrap().closed = true;
    inbox.changed.notify_all();
}

pub(super) fn read_log(stderr: ChildStderr, log: &Mutex<String>) {
    for line in BufReader::new(stderr).lines().map_while(Result::ok) {
        let mut log = log.lock().unwrap();
        log.push_str(&line);
        log.push('\n');
    }
}

/// The arguments of `bc_actions_invoke`. The proxy's own and `company` stay outside
/// `RequestParameters`.
fn invoke_arguments(action: &str, arguments: &Value) -> Value {
    let arguments = arguments.as_object().unwrap().clone();
    let (outer, inner): (Map<_, _>, Map<_, _>) = arguments
        .into_iter()
        .partition(|(key, _)| key.starts_with('_') || key == "company");

    let invoke = json!({"ActionName": action, "RequestParameters": json!(inner).to_string()});
    plus(invoke, outer.into())
}

impl Host {
    pub fn start(mut command: Command, dynamic: bool) -> Self {
        let mut child = command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let stdin = child.stdin.take();
        let stdout = child.stdout.take().unwrap();
        let stderr = child.stderr.take().unwrap();
        let host = Self {
            child: Mutex::new(child),
            input: Mutex::new(stdin),
            inbox: Arc::default(),
            log: Arc::default(),
            next_id: AtomicU64::new(1),
            dynamic,
        };

        let inbox = host.inbox.clone();
        std::thread::spawn(move || read_messages(stdout, &inbox));

        let log = host.log.clone();
        std::thread::spawn(move || read_log(stderr, &log));
        host
    }

    /// Opens the session as a legacy host does.
    pub fn handshake(&self, name: &str, capabilities: Value) {
        let params = json!({
            "protocolVersion": "2025-06-18",
            "capabilities": capabilities,
            "clientInfo": {"name": name, "version": "1"},
        });
        self.request("initialize", params);
        self.send(json!({"jsonrpc": "2.0", "method": "notifications/initialized"}));
    }

    pub fn send_line(&self, line: impl AsRef<[u8]>) {
        if let Some(input) = &mut *self.input.lock().unwrap() {
            let _ = input.write_all(&[line.as_ref(), b"\n"].concat());
        }
    }

    pub fn send(&self, message: Value) {
        self.send_line(message.to_string());
    }

    /// Sends a request and returns its id.
    pub fn ask(&self, method: &str, params: Value) -> u64 {
        let id = self.next_id.fetch_add(1, Relaxed);
        self.send(json!({"jsonrpc": "2.0", "id": id, "method": method, "params": params}));
        id
    }

    pub fn cancel(&self, id: u64) {
        self.send(json!({
            "jsonrpc": "2.0",
            "method": "notifications/cancelled",
            "params": {"requestId": id},
        }));
    }

    /// Takes the first message that fits. `None` if the proxy ends first.
    #[track_caller]
    pub fn try_take(&self, fits: impl Fn(&Value) -> bool) -> Option<Value> {
        let must_wait = |state: &mut InboxState| !state.closed && !state.messages.iter().any(&fits);
        let state = self.inbox.state.lock().unwrap();
        let (mut state, waited) = self
            .inbox
            .changed
            .wait_timeout_while(state, PATIENCE, must_wait)
            .unwrap();
        assert!(
            !waited.timed_out(),
            "no such message came. Others: {:?}\n{}",
            state.messages,
            self.log()
        );

        let position = state.messages.iter().position(fits)?;
        Some(state.messages.remove(position))
    }

    #[track_caller]
    pub fn take(&self, fits: impl Fn(&Value) -> bool) -> Value {
        self.try_take(fits)
            .unwrap_or_else(|| panic!("the proxy ended:\n{}", self.log()))
    }

    pub fn try_reply(&self, id: u64) -> Option<Value> {
        self.try_take(|message| message["id"] == id && message.get("method").is_none())
    }

    #[track_caller]
    pub fn reply(&self, id: u64) -> Value {
        self.try_reply(id)
            .unwrap_or_else(|| panic!("the proxy ended:\n{}", self.log()))
    }

    /// The next request or notification of this kind.
    #[track_caller]
    pub fn told(&self, method: &str) -> Value {
        self.take(|message| message["method"] == method)
    }

    pub fn answer(&self, request: &Value, result: Value) {
        self.send(json!({"jsonrpc": "2.0", "id": request["id"], "result": result}));
    }

    #[track_caller]
    pub fn request(&self, method: &str, params: Value) -> Value {
        self.reply(self.ask(method, params))
    }

    /// A request in the protocol of 2026-07-28.
    #[track_caller]
    pub fn modern(&self, method: &str, params: Value) -> Value {
        self.request(method, plus(params, Self::modern_meta()))
    }

    pub fn modern_meta() -> Value {
        json!({"_meta": {
            "io.modelcontextprotocol/protocolVersion": "2026-07-28",
            "io.modelcontextprotocol/clientInfo": {"name": "test", "version": "1"},
            "io.modelcontextprotocol/clientCapabilities": {"elicitation": {"form": {}}},
        }})
    }

    /// Sends a tool call and returns its id. In a dynamic world, a page's action goes through
    /// `bc_actions_invoke`, as an agent would send it.
    pub fn begin(&self, tool: &str, arguments: Value) -> u64 {
        let is_page_action = tool.to_uppercase().contains("_PAG");
        let params = if self.dynamic && is_page_action {
            json!({"name": "bc_actions_invoke", "arguments": invoke_arguments(tool, &arguments)})
        } else {
            json!({"name": tool, "arguments": arguments})
        };
        self.ask("tools/call", params)
    }

    /// Waits for the result of a call that `begin` sent.
    #[track_caller]
    pub fn end(&self, id: u64) -> Outcome {
        let mut reply = self.reply(id);
        assert!(reply["result"].is_object(), "{reply}");
        Outcome(reply["result"].take())
    }

    #[track_caller]
    pub fn call(&self, tool: &str, arguments: Value) -> Outcome {
        self.end(self.begin(tool, arguments))
    }

    pub fn tools(&self) -> Vec<Value> {
        list(&self.request("tools/list", json!({}))["result"]["tools"])
    }

    pub fn tool(&self, name: &str) -> Option<Value> {
        self.tools().into_iter().find(|tool| tool["name"] == name)
    }

    pub fn status(&self) -> Value {
        self.call("bc_proxy_status", json!({})).ok().data()
    }

    /// The messages that nobody has taken.
    pub fn unread(&self) -> Vec<Value> {
        self.inbox.state.lock().unwrap().messages.clone()
    }

    pub fn log(&self) -> String {
        self.log.lock().unwrap().clone()
    }

    pub fn pid(&self) -> u32 {
        self.child.lock().unwrap().id()
    }

    pub fn kill(&self) {
        let mut child = self.child.lock().unwrap();
        if child.kill().is_ok() {
            let _ = child.wait();
        }
    }

    /// Closes stdin, and waits for the process to end by itself and for its last messages.
    pub fn close(&self) {
        *self.input.lock().unwrap() = None;

        let status = until("the proxy exits", || {
            self.child.lock().unwrap().try_wait().unwrap()
        });
        assert!(status.success(), "{}", self.log());

        // No message fits, so this returns when stdout has been read to its end.
        self.try_take(|_| false);
    }
}

impl Drop for Host {
    fn drop(&mut self) {
        self.kill();
    }
}
