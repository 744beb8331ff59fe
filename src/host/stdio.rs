//! rmcp's transport: JSON-RPC lines in and out. Each way is a task of its own, so a stalled pipe holds up nothing but itself.

use std::{io, sync::Arc};

use rmcp::{
    RoleServer,
    model::{ClientJsonRpcMessage, ClientNotification, ErrorCode, ServerJsonRpcMessage},
    transport::Transport,
};
use serde_json::{Value, json};
use tokio::{
    io::{AsyncBufReadExt, AsyncReadExt, BufReader},
    sync::mpsc,
};
use tokio_util::{sync::CancellationToken, task::TaskTracker};

use super::{
    flights::{Flights, MAX_REQUESTS, Refusal},
    inbound::{self, Inbound},
    outbound::{Outbound, Output, write_all},
    streams,
};
use crate::{
    error::{Code, Failure},
    json,
};

/// 16 MiB of content, with room for its framing.
const MAX_LINE: usize = 17 << 20;

const BUFFER: usize = 64 << 10;

/// Some clients write the id last.
const TAIL: usize = 256;

pub struct Pipes {
    incoming: mpsc::Receiver<ClientJsonRpcMessage>,
    pub output: Output,
}

/// `closed` is cancelled when the host has gone. `tasks` tracks the journal work that a written reply sets off.
pub fn open(flights: Arc<Flights>, closed: CancellationToken, tasks: TaskTracker) -> Pipes {
    let ((to_rmcp, incoming), (outgoing, to_host)) = (mpsc::channel(16), mpsc::channel(64));
    let (input, output) = streams::open();
    let input = BufReader::with_capacity(BUFFER, input);
    let reader = Reader { input, flights: flights.clone(), to_rmcp, outgoing: outgoing.clone(), greeted: false };
    run_until_gone(closed.clone(), reader.run());
    run_until_gone(closed, write_all(output, to_host, flights, tasks));
    Pipes { incoming, output: Output(outgoing) }
}

/// However a pipe's task ends, the host has gone.
fn run_until_gone(closed: CancellationToken, pipe: impl Future<Output = io::Result<()>> + Send + 'static) {
    tokio::spawn(async move {
        let _gone = closed.drop_guard();
        pipe.await
    });
}

struct Reader {
    input: BufReader<streams::Input>,
    flights: Arc<Flights>,
    to_rmcp: mpsc::Sender<ClientJsonRpcMessage>,
    outgoing: mpsc::Sender<Outbound>,
    /// Whether a request has come yet. rmcp would end at a stray response before the first.
    greeted: bool,
}

impl Reader {
    async fn run(mut self) -> io::Result<()> {
        loop {
            let mut line = Vec::new();
            if !self.read_line(&mut line, MAX_LINE + 1).await? {
                return Ok(());
            }
            if line.len() > MAX_LINE && !line.ends_with(b"\n") {
                self.refuse_long(line).await?;
                continue;
            }
            match inbound::read(&line) {
                Inbound::Message(message) => self.pass(*message, line.len()).await,
                Inbound::Answer(answer) => self.answer(answer).await,
                Inbound::Nothing => {}
            }
        }
    }

    /// Appends up to `most` bytes of the line. False at the end of the input.
    async fn read_line(&mut self, line: &mut Vec<u8>, most: usize) -> io::Result<bool> {
        Ok((&mut self.input).take(most as u64).read_until(b'\n', line).await? > 0)
    }

    async fn answer(&mut self, answer: Value) {
        let _ = self.outgoing.send(Outbound::Answer(answer)).await;
    }

    /// Skips the rest of the line without keeping it.
    async fn refuse_long(&mut self, mut tail: Vec<u8>) -> io::Result<()> {
        let too_long = Failure::new(Code::TooLarge, "The line is longer than 16 MiB.");
        let early_id = json::salvage_id(&tail);
        if early_id.is_some() {
            self.answer(inbound::refusal(early_id.clone(), ErrorCode::INVALID_REQUEST, &too_long)).await;
        }
        loop {
            tail = tail.split_off(tail.len().saturating_sub(TAIL));
            if tail.ends_with(b"\n") || !self.read_line(&mut tail, BUFFER).await? {
                break;
            }
        }
        if early_id.is_none() {
            let last_fields = memchr::memmem::rfind(&tail, b"\"id\"")
                .and_then(|at| serde_json::from_slice::<Value>(&[b"{", &tail[at..]].concat()).ok());
            let id = last_fields.map(|fields| fields["id"].clone());
            self.answer(inbound::refusal(id, ErrorCode::INVALID_REQUEST, &too_long)).await;
        }
        Ok(())
    }

    async fn pass(&mut self, message: ClientJsonRpcMessage, bytes: usize) {
        match &message {
            ClientJsonRpcMessage::Request(request) => {
                let failure = match self.flights.admit(&request.id, bytes) {
                    Ok(()) => None,
                    Err(Refusal::IdInUse) => {
                        Some(Failure::params("This id belongs to a request that is still running."))
                    }
                    Err(Refusal::TooMany) => {
                        let message = format!(
                            "{MAX_REQUESTS} requests, or 128 MiB of them, are already waiting for their answers."
                        );
                        Some(Failure::new(Code::RateLimited, message).retry_after(Some(1)))
                    }
                };
                if let Some(failure) = failure {
                    let refusal = inbound::refusal(Some(json!(request.id)), ErrorCode::INVALID_REQUEST, &failure);
                    return self.answer(refusal).await;
                }
                self.greeted |= !matches!(request.request.method(), "ping" | "server/discover" | "relayed");
                self.greeted |= rmcp::model::GetMeta::get_meta(&request.request).protocol_version().is_some()
                    && request.request.method() == "relayed";
            }
            ClientJsonRpcMessage::Notification(notice) => {
                if let ClientNotification::CancelledNotification(cancelled) = &notice.notification
                    && let Some(id) = &cancelled.params.request_id
                {
                    self.flights.end(id);
                }
            }
            _ if !self.greeted => return,
            _ => {}
        }
        let _ = self.to_rmcp.send(message).await;
    }
}

impl Transport<RoleServer> for Pipes {
    type Error = io::Error;

    fn send(&mut self, message: ServerJsonRpcMessage) -> impl Future<Output = io::Result<()>> + Send + 'static {
        let output = self.output.0.clone();
        async move { output.send(Outbound::Message(message.into())).await.map_err(|_| io::ErrorKind::BrokenPipe.into()) }
    }

    async fn receive(&mut self) -> Option<ClientJsonRpcMessage> {
        self.incoming.recv().await
    }

    async fn close(&mut self) -> io::Result<()> {
        Ok(())
    }
}
