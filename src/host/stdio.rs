//! The pipes. One thread reads and one writes, so a stalled pipe holds up nothing but itself.

use std::{
    io::{self, BufRead, BufReader, BufWriter, Write},
    sync::Arc,
};

use rmcp::{
    RoleServer,
    model::{ClientJsonRpcMessage, ClientNotification, ErrorCode, ServerJsonRpcMessage},
    transport::Transport,
};
use serde_json::{Value, json};
use tokio::sync::{mpsc, oneshot};
use tokio_util::{sync::CancellationToken, task::TaskTracker};

use super::{
    flights::{Flights, MAX_REQUESTS, Refusal},
    inbound::{self, Inbound},
};
use crate::{
    call::Handover,
    error::{Code, Failure},
    json,
};

/// 16 MiB of content, with room for its framing.
const MAX_LINE: usize = 17 << 20;

/// Some clients write the id last.
const TAIL: usize = 256;

enum Outbound {
    Message(Box<ServerJsonRpcMessage>),
    Answer(Value),
    Flush(oneshot::Sender<()>),
}

pub struct Pipes {
    incoming: mpsc::Receiver<ClientJsonRpcMessage>,
    pub output: Output,
}

#[derive(Clone)]
pub struct Output(mpsc::Sender<Outbound>);

impl Output {
    pub async fn flush(&self) {
        let (done, flushed) = oneshot::channel();
        let _ = self.0.send(Outbound::Flush(done)).await;
        let _ = flushed.await;
    }
}

/// `closed` is cancelled when the host has gone. `tasks` tracks the journal work that a written reply sets off.
pub fn open(flights: Arc<Flights>, closed: CancellationToken, tasks: TaskTracker) -> Pipes {
    let ((to_rmcp, incoming), (outgoing, to_host)) = (mpsc::channel(16), mpsc::channel(64));
    let reader = Reader { flights: flights.clone(), to_rmcp, outgoing: outgoing.clone(), greeted: false };
    let runtime = tokio::runtime::Handle::current();
    let confirm = move |handovers| drop(tasks.spawn_on(Handover::confirm(handovers), &runtime));
    run_until_gone(closed.clone(), move || reader.run());
    run_until_gone(closed, move || write_all(to_host, &flights, confirm));
    Pipes { incoming, output: Output(outgoing) }
}

/// However a pipe's thread ends, the host has gone.
fn run_until_gone(closed: CancellationToken, pipe: impl FnOnce() -> io::Result<()> + Send + 'static) {
    std::thread::spawn(move || {
        let _gone = closed.drop_guard();
        pipe()
    });
}

struct Reader {
    flights: Arc<Flights>,
    to_rmcp: mpsc::Sender<ClientJsonRpcMessage>,
    outgoing: mpsc::Sender<Outbound>,
    /// Whether a request has come yet. rmcp would end at a stray response before the first.
    greeted: bool,
}

impl Reader {
    fn run(mut self) -> io::Result<()> {
        let mut input = BufReader::with_capacity(64 << 10, io::stdin().lock());
        loop {
            let mut line = Vec::new();
            if io::Read::take(&mut input, MAX_LINE as u64 + 1).read_until(b'\n', &mut line)? == 0 {
                return Ok(());
            }
            if line.len() > MAX_LINE && !line.ends_with(b"\n") {
                self.refuse_long(&mut input, line)?;
                continue;
            }
            match inbound::read(&line) {
                Inbound::Message(message) => self.pass(*message, line.len()),
                Inbound::Answer(answer) => self.answer(answer),
                Inbound::Nothing => {}
            }
        }
    }

    fn answer(&self, answer: Value) {
        let _ = self.outgoing.blocking_send(Outbound::Answer(answer));
    }

    /// Skips the rest of the line without keeping it.
    fn refuse_long(&self, input: &mut impl BufRead, mut tail: Vec<u8>) -> io::Result<()> {
        let refuse = |id| {
            self.answer(inbound::refusal(
                id,
                ErrorCode::INVALID_REQUEST,
                &Failure::new(Code::TooLarge, "The line is longer than 16 MiB."),
            ))
        };
        let early = json::salvage_id(&tail).map(|id| refuse(Some(id)));
        loop {
            tail = tail.split_off(tail.len().saturating_sub(TAIL));
            if tail.ends_with(b"\n") || io::Read::take(&mut *input, 64 << 10).read_until(b'\n', &mut tail)? == 0 {
                break;
            }
        }
        let last_fields = memchr::memmem::rfind(&tail, b"\"id\"")
            .and_then(|at| serde_json::from_slice::<Value>(&[b"{", &tail[at..]].concat()).ok());
        early.unwrap_or_else(|| refuse(last_fields.map(|fields| fields["id"].clone())));
        Ok(())
    }

    fn pass(&mut self, message: ClientJsonRpcMessage, bytes: usize) {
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
                    return self.answer(inbound::refusal(
                        Some(json!(request.id)),
                        ErrorCode::INVALID_REQUEST,
                        &failure,
                    ));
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
        let _ = self.to_rmcp.blocking_send(message);
    }
}

/// Serialises straight into the pipe, so that a large result is never held twice.
fn write_all(
    mut outgoing: mpsc::Receiver<Outbound>,
    flights: &Flights,
    confirm: impl Fn(Vec<Handover>),
) -> io::Result<()> {
    let mut output = BufWriter::with_capacity(64 << 10, io::stdout().lock());
    while let Some(outbound) = outgoing.blocking_recv() {
        let mut flight = None;
        match outbound {
            Outbound::Flush(done) => {
                let _ = done.send(());
                continue;
            }
            Outbound::Answer(answer) => serde_json::to_writer(&mut output, &answer)?,
            Outbound::Message(message) => {
                flight = match &*message {
                    ServerJsonRpcMessage::Response(response) => flights.end(&response.id),
                    ServerJsonRpcMessage::Error(error) => error.id.as_ref().and_then(|id| flights.end(id)),
                    _ => None,
                };
                serde_json::to_writer(&mut output, &message)?;
            }
        }
        output.write_all(b"\n")?;
        output.flush()?;
        if let Some(flight) = flight
            && !flight.handovers.is_empty()
        {
            confirm(flight.handovers);
        }
    }
    Ok(())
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
