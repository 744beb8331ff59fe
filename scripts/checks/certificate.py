"""Client credentials with a certificate. OpenSSL makes the certificate, and checks the assertion's signature."""

import base64
import hashlib
import json
import ssl
import time
from typing import ClassVar
from urllib.parse import parse_qsl

from common import HOME, PROGRAM, Handler, Variables, check, pointed_at, run, serve
from customers import TOOL, Customers


class Entra(Handler):
    forms: ClassVar[list[Variables]] = []

    def do_POST(self) -> None:
        self.forms.append(dict(parse_qsl(self.body().decode())))
        grant = {"token_type": "Bearer", "access_token": "sample", "expires_in": 3600}
        self.respond(200, json.dumps(grant).encode(), {"content-type": "application/json"})


def openssl(words: str) -> None:
    run(["openssl", *words.split()]).check_returncode()


def decoded(part: str) -> bytes:
    return base64.urlsafe_b64decode(part + "==")


for name in ("app", "other"):
    openssl(f"req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN={name} -keyout {name}.key -out {name}.crt")
openssl("pkcs12 -export -in app.crt -inkey app.key -certfile other.crt -passout pass:sample -out app.pfx")
openssl("pkcs12 -in app.pfx -passin pass:sample -out app.pem -nodes")
openssl("pkcs12 -in app.pfx -passin pass:sample -out locked.pem -passout pass:sample")
(HOME / "mixed.pem").write_text((HOME / "other.crt").read_text() + (HOME / "app.key").read_text())
(HOME / "windows.pem").write_text(
    (HOME / "other.crt").read_text() + (HOME / "app.pem").read_text(), "utf-16", None, "\r\n"
)

authority = serve(Entra)
variables = pointed_at(serve(Customers)) | {
    "BC_AUTHORITY_URL": authority,
    "BC_CUSTOM_AUTH_HEADER": "",
    "BC_TENANT_ID": "tenant",
    "BC_CLIENT_ID": "client",
}
call = [PROGRAM, "call", TOOL, "--client-certificate"]

for file in ("app.pem", "windows.pem"):
    done = run([*call, file], variables)
    check(done.returncode == 0, f"{file} signs in, with no other setting", done)

    form = Entra.forms[-1]
    head, body, signature = form["client_assertion"].split(".")
    header, claims = json.loads(decoded(head)), json.loads(decoded(body))
    thumbprint = hashlib.sha256(ssl.PEM_cert_to_DER_cert((HOME / "app.crt").read_text())).digest()
    check(header["alg"] == "PS256" and decoded(header["x5t#S256"]) == thumbprint, "it names its certificate", header)
    check(
        (claims["aud"], claims["iss"], claims["sub"]) == (f"{authority}/tenant/oauth2/v2.0/token", "client", "client")
        and claims["nbf"] <= time.time() < claims["exp"]
        and "client_secret" not in form,
        "the assertion is for this tenant and this moment",
        claims,
    )

    (HOME / "signed").write_text(f"{head}.{body}")
    (HOME / "signature").write_bytes(decoded(signature))
    verify = "dgst -sha256 -sigopt rsa_padding_mode:pss -sigopt rsa_pss_saltlen:32 -prverify app.key"
    verified = run(["openssl", *verify.split(), "-signature", "signature", "signed"])
    check(verified.returncode == 0, "OpenSSL accepts its signature", verified)

for file, cause in [
    ("app.pfx", "must be converted"),
    ("app.crt", "no private key"),
    ("locked.pem", "has a password"),
    ("mixed.pem", "no certificate for its key"),
]:
    refused = run([*call, file], variables)
    check(refused.returncode == 2 and cause in refused.stderr, f"{file} is refused with the cause", refused)
