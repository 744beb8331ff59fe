//! `/metrics`. Every label is one of the program's own words: no caller, tool, company or amount.

use std::{sync::Arc, time::Duration};

use axum::{
    Router,
    extract::State,
    http::{StatusCode, header},
    response::IntoResponse,
    routing::get,
};
use prometheus_client::{
    encoding::text::encode,
    metrics::{
        counter::Counter,
        family::Family,
        gauge::Gauge,
        histogram::{Histogram, exponential_buckets},
    },
    registry::Registry,
};
use serde_json::Value;

use super::Server;
use crate::call::{ENVELOPE_KEY, ERROR_KEY};

pub const MAX_CONNECTIONS: usize = 16;

type Labels = Vec<(&'static str, String)>;

pub struct Metrics {
    requests: Family<Labels, Counter>,
    request_seconds: Family<Labels, Histogram>,
    tool_calls: Family<Labels, Counter>,
    pub connections: Gauge,
    pub connections_refused: Counter,
    pub database_up: Gauge,
}

impl Default for Metrics {
    fn default() -> Self {
        Self {
            requests: Family::default(),
            request_seconds: Family::new_with_constructor(|| {
                Histogram::new(exponential_buckets(0.002, 2.0, 16))
            }),
            tool_calls: Family::default(),
            connections: Gauge::default(),
            connections_refused: Counter::default(),
            database_up: Gauge::default(),
        }
    }
}

impl Metrics {
    pub fn count_request(&self, route: &str, status: StatusCode, took: Duration) {
        let mut labels = vec![("route", route.to_owned())];
        self.request_seconds
            .get_or_create(&labels)
            .observe(took.as_secs_f64());

        labels.push(("status", status.as_str().to_owned()));
        self.requests.get_or_create(&labels).inc();
    }

    pub fn count_tool_call(&self, result: &Value) {
        let meta = &result["_meta"];
        let kind = if meta[ENVELOPE_KEY].is_object() {
            "write"
        } else {
            "read"
        };
        let code = meta[ERROR_KEY]["code"].as_str().unwrap_or("OK");
        let labels = vec![("kind", kind.to_owned()), ("code", code.to_owned())];
        self.tool_calls.get_or_create(&labels).inc();
    }

    pub fn database_was_up(&self) -> bool {
        self.database_up.get() == 1
    }

    fn registry(&self) -> Registry {
        let mut registry = Registry::with_prefix("bc_mcp_proxy");
        registry.register("requests", "HTTP requests", self.requests.clone());
        registry.register(
            "request_seconds",
            "Time until a response begins",
            self.request_seconds.clone(),
        );
        registry.register("tool_calls", "Answered tool calls", self.tool_calls.clone());
        registry.register("connections", "Open connections", self.connections.clone());
        registry.register(
            "connections_refused",
            "Connections past the limit",
            self.connections_refused.clone(),
        );
        registry.register(
            "database_up",
            "Whether the database answers",
            self.database_up.clone(),
        );
        registry
    }
}

pub fn router(server: &Arc<Server>) -> Router {
    Router::new()
        .route("/metrics", get(scrape))
        .with_state(server.clone())
}

async fn scrape(State(server): State<Arc<Server>>) -> impl IntoResponse {
    let mut counts = vec![(
        "callers",
        "Callers that this replica keeps",
        server.members.count(),
    )];

    if server.database_answers().await {
        let counting = server.proxy.installation.journal.read(|tx| {
            Ok([
                (
                    "unknown_writes",
                    "Writes of the company whose outcome is unknown",
                    tx.unknown_writes()?.len(),
                ),
                (
                    "waiting_approvals",
                    "Approvals of the company that wait",
                    tx.waiting_approvals()?.len(),
                ),
                (
                    "waiting_events",
                    "Events that no webhook has taken",
                    tx.outbox()?.waiting as usize,
                ),
            ])
        });
        counts.extend(counting.await.into_iter().flatten());
    }

    let mut registry = server.metrics.registry();
    for (name, help, count) in counts {
        let gauge: Gauge = Gauge::default();
        gauge.set(count as i64);
        registry.register(name, help, gauge);
    }

    let mut text = String::new();
    let _ = encode(&mut text, &registry);
    let kind = "application/openmetrics-text; version=1.0.0; charset=utf-8";
    ([(header::CONTENT_TYPE, kind)], text)
}
