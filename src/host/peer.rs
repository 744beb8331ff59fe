//! Messages to the host that are not replies, with their content untouched.

use rmcp::{
    Peer, RoleServer, ServiceError,
    model::{CustomNotification, CustomRequest, ServerNotification, ServerRequest},
    service::PeerRequestOptions,
};
use serde_json::{Value, json};
use tokio::sync::oneshot;

use crate::upstream::Rpc;

pub async fn notify(peer: &Peer<RoleServer>, method: &str, params: Value) {
    let notice = CustomNotification::new(method, Some(params).filter(Value::is_object));
    let _ = peer.send_notification(ServerNotification::CustomNotification(notice)).await;
}

/// Asks a legacy host, and withdraws the question if the asker stops waiting.
pub async fn ask(peer: Peer<RoleServer>, method: String, params: Value, mut reply: oneshot::Sender<Rpc>) {
    let request = ServerRequest::CustomRequest(CustomRequest::new(method, Some(params).filter(Value::is_object)));
    let Ok(handle) = peer.send_cancellable_request(request, PeerRequestOptions::no_options()).await else { return };
    let id = handle.id.clone();
    tokio::select! {
        answer = handle.await_response() => drop(reply.send(match answer {
            Ok(result) => Ok(json!(result)),
            Err(ServiceError::McpError(error)) => Err(json!(error)),
            Err(other) => Err(json!({"code": -32603, "message": other.to_string()})),
        })),
        () = reply.closed() => drop(peer.notify_cancelled(rmcp::model::CancelledNotificationParam::new(Some(id), None)).await),
    }
}
