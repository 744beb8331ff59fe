//! The MCP server as rmcp sees it. rmcp runs the lifecycle of both protocol eras, and hands every other request to
//! `Host::respond`.

use std::sync::Arc;

use rmcp::{
    ErrorData, RoleServer, ServerHandler,
    model::{CustomRequest, CustomResult, ErrorCode, ServerConfig, SubscriptionFilter},
    service::{NotificationContext, RequestContext, SubscriptionContext},
};
use serde_json::{Value, json};

use super::{Host, inbound::RawRequest};
use crate::{call::SIMULATED, values::json};

pub const INSTRUCTIONS: &str = include_str!("instructions.txt");

pub struct Server {
    pub host: Arc<Host>,
}

impl Server {
    fn instructions(&self) -> String {
        let given = self.host.given.get("instructions");
        let instructions = given.unwrap_or(INSTRUCTIONS.trim_end());
        match &self.host.proxy {
            Ok(proxy) if proxy.installation.settings.sandbox => {
                format!("{SIMULATED}\n{instructions}")
            }
            _ => instructions.to_owned(),
        }
    }

    async fn subscribe_upstream(&self, uris: &[String]) {
        for uri in uris {
            let Ok(proxy) = self.host.ready() else { return };
            let upstream = &proxy.caller.upstream;
            let params = json::into_object(json!({"uri": uri}));
            let link = proxy.link();
            let _ = upstream.read("resources/subscribe", params, &link).await;
        }
    }
}

impl ServerHandler for Server {
    fn get_info(&self) -> ServerConfig {
        let given = &self.host.given;
        // The handshake is answered before the server is known, so everything that can be relayed is offered.
        let mut info = json!({
            "protocolVersion": "2025-11-25",
            "capabilities": {
                "tools": {"listChanged": true},
                "prompts": {"listChanged": true},
                "resources": {"listChanged": true, "subscribe": true},
                "completions": {},
                "logging": {},
            },
            "serverInfo": {
                "name": given.get("server-name").unwrap_or("bc-mcp-proxy"),
                "version": given.get("server-version").unwrap_or(crate::VERSION),
            },
            "instructions": self.instructions(),
        });
        if self.host.is_served() {
            // No connection lasts on which a change could be announced.
            for capability in ["tools", "prompts", "resources"] {
                info["capabilities"][capability] = json!({});
            }
        }
        if let Ok(proxy) = &self.host.proxy
            && proxy.installation.settings.offers_only_tools
        {
            info["capabilities"] = json!({"tools": info["capabilities"]["tools"], "logging": {}});
        }
        serde_json::from_value(info).expect("this is the shape of a handshake")
    }

    async fn on_initialized(&self, context: NotificationContext<RoleServer>) {
        self.host.notices.set_legacy_peer(&context.peer);

        let info = context.peer.peer_info();
        let capabilities = info.as_ref().map(|info| &info.capabilities);
        self.host.start_background_work(|| json!(capabilities));
    }

    async fn on_roots_list_changed(&self, _: NotificationContext<RoleServer>) {
        let Ok(proxy) = &self.host.proxy else { return };
        let method = "notifications/roots/list_changed";
        proxy.caller.upstream.notify(method, Value::Null).await;
    }

    async fn on_custom_request(
        &self,
        _: CustomRequest,
        mut context: RequestContext<RoleServer>,
    ) -> Result<CustomResult, ErrorData> {
        let Some(raw) = context.extensions.remove::<RawRequest>() else {
            let code = ErrorCode::METHOD_NOT_FOUND;
            return Err(ErrorData::new(code, "Method not found", None));
        };
        let id = context.id.clone();
        let cancellation = context.ct.clone();

        let response = self.host.respond(raw, context).await;

        // rmcp drops the response to a cancelled request, unless the host has used its id again. Then it would pass
        // for the answer to the new request, and the only way to give rmcp no response is never to return.
        if cancellation.is_cancelled() && self.host.flights.contains(&id) {
            drop(response);
            return std::future::pending().await;
        }
        response
    }

    fn accepted_subscription_filter(
        &self,
        requested: &SubscriptionFilter,
    ) -> Option<SubscriptionFilter> {
        (!self.host.is_served()).then(|| requested.clone())
    }

    async fn listen(&self, subscription: SubscriptionContext) -> Result<(), ErrorData> {
        let host = &self.host;
        let context = subscription.request_context();
        host.start_background_work(|| json!(context.client_capabilities()));

        host.notices.subscribe(subscription.sink().clone());
        if let Some(uris) = &subscription.accepted().resource_subscriptions {
            self.subscribe_upstream(uris).await;
        }

        tokio::select! {
            () = subscription.cancelled() => {}
            () = host.disconnected.cancelled() => {}
        }
        host.notices.unsubscribe(subscription.sink().id());
        Ok(())
    }
}
