"""The MCP conformance suite: its client scenarios with the proxy as the client, and its server scenarios against a
fixture: directly, through the proxy behind a small HTTP front, and through `serve`."""

import json
import sys
import threading
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterator
from http.client import HTTPConnection
from queue import Queue
from urllib.parse import urlsplit

import fixture
from common import HOME, SCRIPTS, Handler, Host, Json, check, company_server, pointed_at, run, serve

LEGACY = "2025-11-25"
# The rest are about OAuth discovery, skills, and filling in a form's defaults: a host's work, not a proxy's.
CLIENT_SCENARIOS = {
    LEGACY: ["initialize", "tools_call", "sse-retry", "json-schema-2020-12-preservation"],
    fixture.MODERN: [
        "tools_call",
        "request-metadata",
        "sep-2322-client-request-state",
        "http-standard-headers",
        "http-custom-headers",
        "http-invalid-tool-headers",
        "json-schema-ref-no-deref",
        "json-schema-2020-12-preservation",
    ],
}
# Any replica takes any request, so `serve` has no session to delete. It streams only what has more than an answer.
NOT_FOR_REPLICAS = ("session-delete-accepted", "sse-streams-functional")
Write = Callable[[Json], None]


class Endpoint(Handler):
    """Streamable HTTP, the same for the fixture and the front."""

    def exchange(self, message: Json, session: str) -> Callable[[Write], Json] | None:
        """Takes a message. For a request, returns what produces its reply."""
        raise NotImplementedError

    def do_POST(self) -> None:
        message = json.loads(self.body())
        opens = message.get("method") == "initialize"
        session = str(uuid.uuid4()) if opens else self.headers.get("mcp-session-id", "")
        produce = self.exchange(message, session)
        if not produce:
            return self.respond(202)
        self.close_connection = True
        named = f"mcp-session-id: {session}\r\n" if opens else ""
        head = [f"HTTP/1.1 200 OK\r\ncontent-type: text/event-stream\r\nconnection: close\r\n{named}\r\n"]

        def write(event: Json) -> None:
            self.wfile.write(
                f"{head.pop() if head else ''}data: {json.dumps({'jsonrpc': '2.0', **event})}\n\n".encode()
            )

        write({**produce(write), "id": message["id"]})


def fixture_endpoint(modern: bool) -> type[Endpoint]:
    results: dict[object, Queue[Json]] = defaultdict(Queue)

    class Fixture(Endpoint):
        def exchange(self, message: Json, session: str) -> Callable[[Write], Json] | None:
            if "method" not in message:
                results[message["id"]].put(message.get("result", {}))

            def produce(write: Write) -> Json:
                def say(method: str, params: Json) -> Json:
                    asked = {} if method.startswith("notifications/") else {"id": str(uuid.uuid4())}
                    write({**asked, "method": method, "params": params})
                    return results[asked["id"]].get(timeout=20) if asked else {}

                try:
                    return {"result": fixture.answer(message["method"], message.get("params", {}), say, modern)}
                except fixture.Refusal as refusal:
                    return {"error": refusal.args[0]}

            return produce if "method" in message and "id" in message else None

    return Fixture


def front(upstream: str, hosts: dict[str, tuple[Host, threading.Lock]]) -> type[Endpoint]:
    """One proxy for each session, and one for all requests that have none."""

    class Front(Endpoint):
        def exchange(self, message: Json, session: str) -> Callable[[Write], Json] | None:
            if session not in hosts:
                hosts[session] = Host(pointed_at(upstream) | {"BC_CALL_DEADLINE_SECONDS": "5"}), threading.Lock()
            host, turn = hosts[session]

            def produce(write: Write) -> Json:
                with turn:
                    host.send(message)
                    while "method" in (said := json.loads(host.output.readline())):
                        write(said)
                        if said["method"] == "notifications/subscriptions/acknowledged":
                            host.send({"method": "notifications/cancelled", "params": {"requestId": message["id"]}})
                            raise ConnectionAbortedError
                    return dict(said)

            if "method" in message and "id" in message:
                return produce
            host.send(message)
            return None

    return Front


def with_key(url: str, key: str) -> type[Handler]:
    """The suite sends no token. This adds one, and changes nothing else."""

    class Signing(Handler):
        def do_POST(self) -> None:
            connection = HTTPConnection(urlsplit(url).netloc)
            connection.request(self.command, self.path, self.body(), {**self.headers, "authorization": f"Bearer {key}"})
            response = connection.getresponse()

            self.close_connection = True
            self.send_response(response.status)
            for name, value in response.getheaders():
                if name not in ("transfer-encoding", "date"):
                    self.send_header(name, value)
            self.send_header("connection", "close")
            self.end_headers()
            while chunk := response.read1():
                self.wfile.write(chunk)

        do_GET = do_DELETE = do_POST

    return Signing


def compare_with_serve(upstream: str, version: str, passing: set[str]) -> None:
    (HOME / "policy.toml").write_text("version = 1")
    variables = {"BC_POLICY": str(HOME / "policy.toml"), "BC_CALL_DEADLINE_SECONDS": "5"}
    with company_server(pointed_at(f"{upstream}/mcp") | variables) as (url, key):
        through = dict(server_checks(serve(with_key(url, key)), version))

    passed = {name for name, outcome in through.items() if outcome["status"] == "SUCCESS"}
    lost = {name: through.get(name, {}).get("errorMessage") for name in sorted(passing - passed)}
    unexpected = {name: why for name, why in lost.items() if not any(part in name for part in NOT_FOR_REPLICAS)}
    claim = f"{version}: {len(passed)} checks pass through serve; {len(lost)} that pass directly do not apply to it"
    check(len(passed) > 20 and not unexpected, claim, json.dumps(unexpected, indent=1))


def server_checks(url: str, version: str) -> Iterator[tuple[str, Json]]:
    folder = HOME / str(uuid.uuid4())
    run(
        [
            "conformance",
            "server",
            "--url",
            f"{url}/mcp",
            "--suite",
            "all",
            "--spec-version",
            version,
            "--timeout",
            "10000",
            "-o",
            str(folder),
        ]
    )
    for file in folder.glob("*/checks.json"):
        for outcome in json.loads(file.read_text()):
            yield f"{file.parent.name.rsplit('-', 6)[0]}: {outcome['id']}", outcome


for version, scenarios in CLIENT_SCENARIOS.items():
    for scenario in scenarios:
        driver = f"{sys.executable} {SCRIPTS}/checks/conformance_driver.py"
        done = run(["conformance", "client", "--command", driver, "--scenario", scenario, "--spec-version", version])
        check(done.returncode == 0, f"client scenario {scenario}, {version}", done.stdout + done.stderr)

for version in CLIENT_SCENARIOS:
    proxies: dict[str, tuple[Host, threading.Lock]] = {}
    upstream = serve(fixture_endpoint(version == fixture.MODERN))
    passing = {name for name, outcome in server_checks(upstream, version) if outcome["status"] == "SUCCESS"}
    through = dict(server_checks(serve(front(f"{upstream}/mcp", proxies)), version))
    for proxy, _ in proxies.values():
        proxy.close()
    lost = {
        name: through.get(name, {}).get("errorMessage")
        for name in passing
        if through.get(name, {}).get("status") != "SUCCESS"
    }
    scenarios = list({name.split(":")[0] for name in passing})
    claim = f"{version}: {len(passing)} checks in {len(scenarios)} scenarios pass directly, and through the proxy"
    check(len(passing) > 30 and not lost, claim, json.dumps(lost, indent=1))
    compare_with_serve(upstream, version, passing)
