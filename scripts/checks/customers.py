"""A server that answers as Business Central does, with as many customers as are asked for."""

import json
import time
from functools import cache

from common import Handler

TOOL = "List_Customers_PAG30009"
SCHEMA = {"type": "object", "properties": {name: {"type": "number"} for name in ("top", "skip")}}
TOOLS = [
    {"name": name, "description": "Lists records. " * 20, "inputSchema": SCHEMA, "annotations": {"readOnlyHint": True}}
    for name in [TOOL, *(f"List_Things{n}_PAG{50000 + n}" for n in range(49))]
]
RECORD = {
    "@odata.etag": 'W/"JzIwOzE3NTY0MzM0NTYn"',
    "number": "C00010",
    "displayName": "Sample Århus A/S",
    "city": "Sampleton",
    "balanceDue": 1234.56,
}


@cache
def listing(size: int) -> bytes:
    """A result of about `size` bytes on the wire."""
    count = max(1, size // len(json.dumps(json.dumps(RECORD, ensure_ascii=False), ensure_ascii=False).encode()))
    texts = [f"Returned all {count} records.", json.dumps({"value": [RECORD] * count}, ensure_ascii=False)]
    return json.dumps({"content": [{"type": "text", "text": text} for text in texts]}, ensure_ascii=False).encode()


class Customers(Handler):
    """In a call, `top` is the result's size in bytes and `skip` a delay in milliseconds."""

    def do_POST(self) -> None:
        message = json.loads(self.body())
        params = message.get("params", {})
        if "id" not in message:
            return self.respond(202)
        if message["method"] == "tools/call":
            time.sleep(params["arguments"].get("skip", 0) / 1000)
            result = listing(params["arguments"].get("top", 1000))
        elif message["method"] == "initialize":
            hello = {
                "protocolVersion": params["protocolVersion"],
                "capabilities": {"tools": {}},
                "serverInfo": {"name": "customers", "version": "1"},
            }
            result = json.dumps(hello).encode()
        else:
            result = json.dumps({"tools": TOOLS}).encode()
        event = b'event: message\ndata: {"jsonrpc":"2.0","id":%b,"result":%b}\n\n' % (
            json.dumps(message["id"]).encode(),
            result,
        )
        self.respond(200, event, {"content-type": "text/event-stream", "mcp-session-id": "session"})
