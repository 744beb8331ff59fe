"""TLS, gateways, and a real forward proxy (tinyproxy)."""

import base64
import gzip
import json
import shutil
from typing import ClassVar

from common import HOME, PROGRAM, Handler, Variables, check, listening, pointed_at, run, serve
from customers import TOOL, Customers

untrusting = pointed_at(serve(Customers, tls=True))
trusting = untrusting | {"SSL_CERT_FILE": str(HOME / "ca.pem")}
call = [PROGRAM, "call", TOOL]

refused = run(call, untrusting)
check(
    refused.returncode == 7 and "SSL_CERT_FILE" in refused.stderr, "an unknown issuer is refused, with the fix", refused
)
steps = json.loads(run([PROGRAM, "doctor"], untrusting).stdout)["checks"]
check([step["name"] for step in steps if step["status"] == "failed"] == ["tls"], "doctor puts it down to TLS", steps)
check(run(call, trusting).returncode == 0, "SSL_CERT_FILE makes it trusted")

log = HOME / "tinyproxy.log"
(HOME / "tinyproxy.conf").write_text(
    f'Port 8888\nListen 127.0.0.1\nBasicAuth user hunter2\nLogFile "{log}"\nLogLevel Connect\n'
)
with listening(["tinyproxy", "-d", "-c", str(HOME / "tinyproxy.conf")], 8888):
    through = trusting | {"HTTPS_PROXY": "http://user:hunter2@127.0.0.1:8888"}
    done = run(call, through)
    check(
        done.returncode == 0 and "CONNECT 127.0.0.1" in log.read_text(), "a call goes through the forward proxy", done
    )
    check("hunter2" not in run([PROGRAM, "doctor"], through).stdout, "doctor does not show its password")
    (HOME / "network.env").write_text(f"HTTPS_PROXY={through['HTTPS_PROXY']}\nSSL_CERT_FILE=ca.pem\n")
    connections = log.read_text().count("CONNECT 127.0.0.1")
    done = run([*call, "--env-file", "network.env"], untrusting)
    check(
        done.returncode == 0 and log.read_text().count("CONNECT 127.0.0.1") > connections,
        "an env file can name the proxy and the root",
        done,
    )
    denied = run(call, trusting | {"HTTPS_PROXY": "http://127.0.0.1:8888"})
    check(denied.returncode == 7 and "USER:PASSWORD" in denied.stderr, "a missing password is named", denied)

gone = through | {"BC_CALL_DEADLINE_SECONDS": "2"}
check("HTTPS_PROXY" in run(call, gone).stderr, "a proxy that is down is named")
check(run(call, gone | {"NO_PROXY": "127.0.0.1"}).returncode == 0, "NO_PROXY goes round it")


class Picky(Handler):
    """A proxy that refuses every login, and notes what it was given. tinyproxy takes no backslash in a name."""

    offer = "Basic"
    logins: ClassVar[list[str]] = []

    def do_CONNECT(self) -> None:
        self.logins.append(base64.b64decode(self.headers.get("proxy-authorization", "Basic ")[6:]).decode())
        self.respond(407, headers={"proxy-authenticate": self.offer})


picky = serve(Picky).removeprefix("http://")
login = "OFFICE\\name:p@ss#w/rd"
denied = run(call, trusting | {"HTTPS_PROXY": f"http://{login}@{picky}"})
check(login in Picky.logins and "refuses the user name" in denied.stderr, "a Windows login is sent as typed", denied)
Picky.offer = "Negotiate"
check("(Negotiate)" in run(call, trusting | {"HTTPS_PROXY": picky}).stderr, "a wish for Negotiate is named")
for setting in ("socks5://user:hunter2@127.0.0.1:9", "http://127.0.0.1:9/proxy.pac"):
    denied = run(call, trusting | {"HTTPS_PROXY": setting})
    check(denied.returncode == 7 and "cannot be used" in denied.stderr, f"{setting} is refused, not passed", denied)
    check("hunter2" not in denied.stderr, "and is not quoted")

run(["openssl", "x509", "-in", "ca.pem", "-outform", "der", "-out", "ca.cer"]).check_returncode()
check(run(call, untrusting | {"SSL_CERT_FILE": str(HOME / "ca.cer")}).returncode == 0, "a root may be DER")
(HOME / "system").mkdir()
shutil.copy(HOME / "ca.pem", HOME / "system")


class Gateway(Customers):
    """Compresses each answer, or sends it as plain JSON and closes with neither a length nor TLS's alert."""

    compresses = True

    def respond(self, status: int, body: bytes = b"", headers: Variables | None = None) -> None:
        if not body:
            return super().respond(status, body, headers)
        if self.compresses:
            return super().respond(status, gzip.compress(body), {**(headers or {}), "content-encoding": "gzip"})
        self.wfile.write(b"HTTP/1.1 200 OK\r\ncontent-type: application/json\r\n\r\n" + body.split(b"data: ")[1])
        self.close_connection = True


# This makes a new issuer, so ca.pem no longer covers the first server.
gateway = trusting | pointed_at(serve(Gateway, tls=True))
check(run(call, gateway).returncode == 0, "a compressed answer is read")
Gateway.compresses = False
check(run(call, gateway).returncode == 0, "so is a whole answer that ends without TLS's alert")
with_system_root = ["unshare", "--mount", "sh", "-c", 'mount --bind system /etc/ssl/certs && exec "$@"', "-", *call]
check(run(call, trusting).returncode == 7, "a root that is nowhere is not trusted")
check(run(with_system_root, trusting).returncode == 0, "SSL_CERT_FILE adds to the system's roots")
