//! The office as pages. They run no script and load nothing from outside, as on a desk.

mod approvals;
mod journal;
mod keys;
mod overview;
mod policy;
mod sign_in;
mod visit;

use std::sync::Arc;

use axum::{
    Router,
    routing::{get, post},
};

use super::Server;
use crate::console::parts::stylesheet;

pub fn router() -> Router<Arc<Server>> {
    Router::new()
        .route("/", get(overview::page))
        .route("/freeze", post(overview::freeze))
        .route(
            "/approvals/{id}",
            get(approvals::page).post(approvals::answer),
        )
        .route("/journal", get(journal::list))
        .route("/journal/verify", get(journal::verify))
        .route("/journal/{id}", get(journal::one).post(journal::settle))
        .route("/policy", get(policy::page).post(policy::submit))
        .route("/keys", get(keys::page).post(keys::submit))
        .route(sign_in::CALLBACK, get(sign_in::callback))
        .route("/auth/sample", post(sign_in::as_sample_person))
        .route(
            "/auth/out",
            get(sign_in::signed_out).post(sign_in::sign_out),
        )
        .route("/style.css", get(stylesheet))
}
