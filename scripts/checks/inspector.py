"""The MCP Inspector's CLI, through the proxy, against server-everything."""

import json

from common import HOME, PROGRAM, Json, check, listening, pointed_at, run

URL = "http://127.0.0.1:3001/mcp"
CONFIG = HOME / "inspector.json"


def inspect(server: str, method: str, *more: str) -> Json:
    done = run(["mcp-inspector", "--cli", "--config", str(CONFIG), "--server", server, "--method", method, *more])
    if done.returncode != 0:
        raise SystemExit(f"FAILED: {method} on {server}\n{done.stdout}{done.stderr}")
    result: Json = json.loads(done.stdout)
    return result


CONFIG.write_text(
    json.dumps(
        {"mcpServers": {"proxy": {"command": PROGRAM, "env": pointed_at(URL)}, "direct": {"type": "http", "url": URL}}}
    )
)
with listening(["mcp-server-everything", "streamableHttp"], 3001):
    direct, proxied = (
        {tool["name"] for tool in inspect(server, "tools/list")["tools"]} for server in ("direct", "proxy")
    )
    check(
        "echo" in direct and direct <= proxied and "bc_proxy_status" in proxied,
        "every tool is listed",
        direct - proxied,
    )
    requests = [
        (["tools/call", "--tool-name", "echo", "--tool-arg", "message=Blåbær"], "Echo: Blåbær"),
        (["tools/call", "--tool-name", "get-sum", "--tool-arg", "a=2", "b=3"], "is 5"),
        (["tools/call", "--tool-name", "get-tiny-image"], "image/png"),
        (["tools/call", "--tool-name", "get-structured-content", "--tool-arg", "location=Chicago"], "temperature"),
        (["resources/read", "--uri", "demo://resource/static/document/architecture.md"], "text/markdown"),
        (["prompts/get", "--prompt-name", "args-prompt", "--prompt-args", "city=Sampleton"], "Sampleton"),
    ]
    for request, expected in requests:
        answer = inspect("proxy", *request)
        same = answer == inspect("direct", *request)
        check(
            same and expected in json.dumps(answer, ensure_ascii=False),
            f"{request[0]} {request[2]} answers as it does directly",
            answer,
        )
