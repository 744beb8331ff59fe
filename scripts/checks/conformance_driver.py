"""The host in the conformance suite's client scenarios: it lists and calls everything through the proxy."""

import json
import os
import sys

from common import Host, Json, pointed_at

protocol = "modern" if os.environ["MCP_CONFORMANCE_PROTOCOL_VERSION"] >= "2026" else "auto"
host = Host(pointed_at(sys.argv[-1]) | {"BC_CALL_DEADLINE_SECONDS": "10", "BC_UPSTREAM_PROTOCOL": protocol})


def request(method: str, params: Json) -> Json:
    host.ask(method, params)
    while "method" in (message := json.loads(host.output.readline())):
        if "id" in message:
            host.send({"id": message["id"], "result": {"action": "accept", "content": {"confirmed": True}}})
    return dict(message.get("result", {}))


capabilities: Json = {"elicitation": {}, "sampling": {}, "roots": {}}
request(
    "initialize",
    {"protocolVersion": "2025-11-25", "capabilities": capabilities, "clientInfo": {"name": "driver", "version": "1"}},
)
host.send({"method": "notifications/initialized"})
tools = {tool["name"]: tool for tool in request("tools/list", {})["tools"] if not tool["name"].startswith("bc_proxy_")}
arguments = {
    "add_numbers": {"a": 2, "b": 3},
    "json_schema_echo": {"schema": tools.get("json_schema_2020_12_tool", {}).get("inputSchema")},
}
asked_for = json.loads(os.environ.get("MCP_CONFORMANCE_CONTEXT", "{}")).get("toolCalls")
for call in asked_for or [{"name": name, "arguments": arguments.get(name, {"region": "a"})} for name in tools]:
    request("tools/call", call)
for resource in request("resources/list", {}).get("resources", []):
    request("resources/read", {"uri": resource["uri"]})
for prompt in request("prompts/list", {}).get("prompts", []):
    request("prompts/get", {"name": prompt["name"]})
host.close()
