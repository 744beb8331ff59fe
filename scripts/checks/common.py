"""What the Python checks share: the program, its sandbox, a small host, and small servers."""

import json
import os
import socket
import ssl
import subprocess
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

Json = dict[str, Any]
Variables = dict[str, str]

PROGRAM = os.environ["PROGRAM"]
HOME = Path.home()
SCRIPTS = Path(__file__).parent.parent
# The id of the sandbox's vendor payment journal.
PAYMENTS = "22222222-2222-2222-2222-222222222222"


def check(holds: object, claim: str, evidence: object = "") -> None:
    if not holds:
        raise SystemExit(f"FAILED: {claim}\n{evidence}")
    print(f"ok: {claim}", flush=True)


def pointed_at(url: str) -> Variables:
    """Variables for a proxy with a ready token and a state folder of its own."""
    return {
        "BC_BASE_URL": url,
        "BC_AUTHORITY_URL": url,
        "BC_ALLOW_NON_STANDARD_BASE_URL": "1",
        "BC_CUSTOM_AUTH_HEADER": "sandbox",
        "BC_STATE_DIR": tempfile.mkdtemp(dir=HOME),
    }


def run(command: list[str], variables: Variables | None = None) -> subprocess.CompletedProcess[str]:
    env = {**os.environ, **(variables or {})}
    return subprocess.run(
        command, env=env, cwd=HOME, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=600
    )


@contextmanager
def listening(command: list[str], port: int, variables: Variables | None = None) -> Iterator[None]:
    quiet = subprocess.DEVNULL
    with subprocess.Popen(command, env={**os.environ, **(variables or {})}, stdout=quiet, stderr=quiet) as server:
        try:
            for _ in range(600):
                with socket.socket() as probe:
                    if probe.connect_ex(("127.0.0.1", port)) == 0:
                        break
                time.sleep(0.1)
            yield
        finally:
            server.kill()


@contextmanager
def sandbox() -> Iterator[Variables]:
    with subprocess.Popen([PROGRAM, "sandbox", "serve"], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        try:
            assert server.stdout
            variables = json.loads(server.stdout.readline())
            yield pointed_at(variables["BC_BASE_URL"]) | variables
        finally:
            server.kill()


@contextmanager
def company_server(variables: Variables) -> Iterator[tuple[str, str]]:
    """Runs `serve`, and gives the address of its MCP and a key for it."""
    env = {**os.environ, "BC_TENANT_ID": "tenant", "BC_CLIENT_ID": "client", "BC_LISTEN": "127.0.0.1:0", **variables}
    key = json.loads(run([PROGRAM, "keys", "create", "check"], env).stdout)["key"]
    with subprocess.Popen([PROGRAM, "serve"], env=env, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        try:
            assert server.stdout
            yield server.stdout.readline().decode().strip() + "/mcp", key
        finally:
            server.kill()


class Host:
    """Talks to any stdio MCP server."""

    def __init__(self, variables: Variables, command: list[str] | None = None) -> None:
        pipe = subprocess.PIPE
        env = {**os.environ, **variables}
        self.process = subprocess.Popen(
            command or [PROGRAM], env=env, cwd=HOME, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, bufsize=1 << 20
        )
        assert self.process.stdin and self.process.stdout
        self.input, self.output, self.sent = self.process.stdin, self.process.stdout, 0

    def send(self, message: Json) -> None:
        self.input.write(json.dumps({"jsonrpc": "2.0", **message}).encode() + b"\n")
        self.input.flush()

    def ask(self, method: str, params: Json) -> None:
        self.sent += 1
        self.send({"id": self.sent, "method": method, "params": params})

    def reply(self) -> Json:
        while "method" in (message := json.loads(self.output.readline())):
            pass
        result: Json = message["result"]
        return result

    def request(self, method: str, params: Json) -> Json:
        self.ask(method, params)
        return self.reply()

    def greet(self) -> "Host":
        self.request(
            "initialize",
            {"protocolVersion": "2025-06-18", "capabilities": {}, "clientInfo": {"name": "check", "version": "1"}},
        )
        self.send({"method": "notifications/initialized"})
        return self

    def close(self) -> None:
        self.input.close()
        try:
            self.process.wait(3)
        except subprocess.TimeoutExpired:
            self.process.kill()


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, format: str, *args: object) -> None:
        pass

    def body(self) -> bytes:
        return self.rfile.read(int(self.headers.get("content-length", 0)))

    def respond(self, status: int, body: bytes = b"", headers: Variables | None = None) -> None:
        self.send_response(status)
        for name, value in {"content-length": str(len(body)), **(headers or {})}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def do_GET(self) -> None:
        self.respond(405 if self.path in ("/", "/mcp") else 404)

    def do_DELETE(self) -> None:
        self.respond(200)


class Server(ThreadingHTTPServer):
    request_queue_size = 256

    def handle_error(self, request: object, client_address: object) -> None:
        """Clients hang up all the time here."""


def make_certificate() -> None:
    """Writes ~/cert.pem and ~/key.pem for loopback, and their issuer to ~/ca.pem."""
    new = ["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-days", "2"]
    run([*new, "-subj", "/CN=Check CA", "-keyout", "ca.key", "-out", "ca.pem"]).check_returncode()
    leaf = ["-addext", "subjectAltName=DNS:localhost,IP:127.0.0.1", "-addext", "basicConstraints=CA:FALSE"]
    files = ["-CA", "ca.pem", "-CAkey", "ca.key", "-keyout", "key.pem", "-out", "cert.pem"]
    run([*new, *leaf, "-subj", "/CN=localhost", *files]).check_returncode()


def serve(handler: type[Handler], tls: bool = False) -> str:
    """Returns the address. With `tls`, its certificate's issuer is in ~/ca.pem."""
    server = Server(("127.0.0.1", 0), handler)
    if tls:
        make_certificate()
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(HOME / "cert.pem", HOME / "key.pem")
        server.socket = context.wrap_socket(server.socket, server_side=True, do_handshake_on_connect=False)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    return f"{'https' if tls else 'http'}://127.0.0.1:{server.server_port}"
