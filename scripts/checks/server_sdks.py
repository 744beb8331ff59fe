"""The official Python and TypeScript clients against `serve`, over its own TLS and in both protocol eras."""

import asyncio
import ssl
from typing import Literal

import httpx2
from common import HOME, PAYMENTS, SCRIPTS, check, company_server, make_certificate, run, sandbox
from mcp import Client
from mcp.client.streamable_http import streamable_http_client


async def drive(url: str, key: str, mode: Literal["legacy", "auto"], version: str) -> None:
    trust = ssl.create_default_context(cafile=HOME / "ca.pem")
    trust.verify_flags &= ~ssl.VERIFY_X509_STRICT
    http = httpx2.AsyncClient(headers={"authorization": f"Bearer {key}"}, verify=trust)

    async with http, Client(streamable_http_client(url, http_client=http), mode=mode) as client:
        check(client.protocol_version == version, f"Python speaks {version}", client.protocol_version)
        check(len((await client.list_tools()).tools) > 80, "  it lists the tools")
        check("Imaginary" in str((await client.call_tool("List_Customers_PAG30009", {})).content), "  it reads")

        payment = {"journalId": PAYMENTS, "vendorNumber": "V100"}
        paid = await client.call_tool("Create_VendorPayment_PAG30060", payment | {"amount": len(mode)})
        check(not paid.is_error, "  it writes", paid)
        held = await client.call_tool("Create_VendorPayment_PAG30060", payment | {"amount": 200})
        check(held.is_error and "APPROVAL_REQUIRED" in str(held.content), "  a large write waits", held)


make_certificate()
(HOME / "policy.toml").write_text("version = 1\nlimits.approve_above = 100")
files = {"BC_POLICY": "policy.toml", "BC_TLS_CERT": "cert.pem", "BC_TLS_KEY": "key.pem"}
own = {name: str(HOME / file) for name, file in files.items()}

with sandbox() as settings, company_server(settings | own) as (url, key):
    check(url.startswith("https://"), "the server does its own TLS", url)
    asyncio.run(drive(url, key, "legacy", "2025-11-25"))
    asyncio.run(drive(url, key, "auto", "2026-07-28"))

    variables = {"URL": url, "KEY": key, "NODE_EXTRA_CA_CERTS": str(HOME / "ca.pem")}
    typescript = run(["node", str(SCRIPTS / "checks/server-sdk-clients.ts")], variables)
    print(typescript.stdout, end="")
    check(typescript.returncode == 0, "the TypeScript clients pass", typescript.stderr)
