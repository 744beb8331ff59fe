//! One OpenTelemetry span for each call: the tool, its effect and its error code, and no business data.

use std::{
    sync::{Arc, Mutex},
    time::Duration,
};

use data_encoding::HEXLOWER;

use super::{
    collector::Collector,
    otlp::{self, attribute},
};
use crate::{
    bc::{Effect, name},
    error::Code,
    settings::Given,
    system::{crypto, sync::Held},
    values::{json::Object, text},
};

/// Spans beyond this are dropped while the collector is slow.
const MAX_QUEUED: usize = 2048;

/// How long a span waits for others to share its request.
const BATCH_DELAY: Duration = Duration::from_millis(500);

#[derive(Clone)]
pub struct Telemetry {
    /// `None` while traces are off.
    exporter: Option<Arc<Exporter>>,
}

impl Telemetry {
    pub fn from_variables(given: &Given) -> Self {
        Self {
            exporter: Collector::from_variables(given).map(Exporter::new),
        }
    }

    /// Starts a span. It continues the trace that the request's `_meta.traceparent` names, if it names one.
    pub fn span(&self, params: &Object) -> Span {
        let Some(exporter) = self.exporter.clone() else {
            return Span(None);
        };

        let parent = Parent::named_in(params).unwrap_or_else(Parent::new_trace);
        let span = otlp::Span {
            trace_id: parent.trace_id,
            span_id: crypto::random::<8>().into(),
            parent_span_id: parent.span_id,
            kind: otlp::KIND_SERVER,
            start_time_unix_nano: now_in_nanoseconds(),
            ..Default::default()
        };
        Span(Some(Recording { exporter, span }))
    }

    pub async fn flush(&self) {
        if let Some(exporter) = &self.exporter {
            exporter.send_queued().await;
        }
    }
}

/// Where a span belongs in a trace.
struct Parent {
    trace_id: Vec<u8>,
    /// Empty for the first span of a trace.
    span_id: Vec<u8>,
}

impl Parent {
    fn new_trace() -> Self {
        Self {
            trace_id: crypto::random::<16>().into(),
            span_id: Vec::new(),
        }
    }

    /// Reads a W3C `traceparent`, which is `version-trace-span-flags` in hex.
    fn named_in(params: &Object) -> Option<Self> {
        let traceparent = params.get("_meta")?["traceparent"].as_str()?;
        let mut parts = traceparent.split('-').skip(1);
        let trace_id = HEXLOWER.decode(parts.next()?.as_bytes()).ok()?;
        let span_id = HEXLOWER.decode(parts.next()?.as_bytes()).ok()?;

        let is_well_formed = trace_id.len() == 16 && span_id.len() == 8;
        is_well_formed.then_some(Self { trace_id, span_id })
    }
}

/// A call that is under way. It records nothing while traces are off.
pub struct Span(Option<Recording>);

struct Recording {
    exporter: Arc<Exporter>,
    span: otlp::Span,
}

impl Span {
    pub fn id(&self) -> Option<String> {
        let recording = self.0.as_ref()?;
        Some(HEXLOWER.encode(&recording.span.span_id))
    }

    pub fn end(self, tool: &str, effect: Effect, code: Option<Code>) {
        let Some(Recording { exporter, mut span }) = self.0 else {
            return;
        };

        // A name that was refused or not found is whatever the agent typed, and may hold business data.
        let tool = if code.is_none() || name::is_business_central(tool) {
            text::clip(tool, 128)
        } else {
            "unknown".into()
        };

        span.name = format!("tools/call {tool}");
        span.end_time_unix_nano = now_in_nanoseconds();
        span.attributes = vec![
            attribute("mcp.method.name", "tools/call"),
            attribute("gen_ai.tool.name", &tool),
            attribute("bc.effect", effect.name()),
        ];
        if let Some(code) = code {
            span.attributes.push(attribute("error.type", code.name()));
            span.status.code = otlp::STATUS_ERROR;
        }

        exporter.enqueue(span);
    }
}

/// Sends ended spans in batches, in the background.
struct Exporter {
    collector: Collector,
    queue: Mutex<Vec<otlp::Span>>,
    sending: tokio::sync::Mutex<()>,
}

impl Exporter {
    fn new(collector: Collector) -> Arc<Self> {
        Arc::new(Self {
            collector,
            queue: Mutex::default(),
            sending: tokio::sync::Mutex::default(),
        })
    }

    /// The first span in the queue schedules the request that takes them all.
    fn enqueue(self: &Arc<Self>, span: otlp::Span) {
        let mut queue = self.queue.held();
        if queue.is_empty() {
            let exporter = self.clone();
            tokio::spawn(async move {
                tokio::time::sleep(BATCH_DELAY).await;
                exporter.send_queued().await;
            });
        }
        if queue.len() < MAX_QUEUED {
            queue.push(span);
        }
    }

    async fn send_queued(&self) {
        let _one_at_a_time = self.sending.lock().await;

        let spans = std::mem::take(&mut *self.queue.held());
        if !spans.is_empty() {
            self.collector.export(spans).await;
        }
    }
}

fn now_in_nanoseconds() -> u64 {
    jiff::Timestamp::now().as_nanosecond() as u64
}
