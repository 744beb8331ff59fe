"""TLS, and a real forward proxy (tinyproxy)."""

import json

from common import HOME, PROGRAM, check, listening, pointed_at, run, serve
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
    denied = run(call, trusting | {"HTTPS_PROXY": "http://127.0.0.1:8888"})
    check(denied.returncode == 7 and "USER:PASSWORD" in denied.stderr, "a missing password is named", denied)

gone = through | {"BC_CALL_DEADLINE_SECONDS": "2"}
check("HTTPS_PROXY" in run(call, gone).stderr, "a proxy that is down is named")
check(run(call, gone | {"NO_PROXY": "127.0.0.1"}).returncode == 0, "NO_PROXY goes round it")
