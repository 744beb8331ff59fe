// The TypeScript half of server_sdks.py, which supplies the server.

import { Client, StreamableHTTPClientTransport } from "@modelcontextprotocol/client";
import { Client as OldClient } from "@modelcontextprotocol/sdk/client/index.js";
import { StreamableHTTPClientTransport as OldTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";
import { check, inherited, PAYMENTS } from "./common.ts";

const info = { name: "check", version: "1" };
const url = new URL(inherited.URL);
const options = { requestInit: { headers: { authorization: `Bearer ${inherited.KEY}` } } };
let amount = 10;

async function drive(client: Client | OldClient): Promise<void> {
  check((await client.listTools()).tools.length > 80, "  it lists the tools");
  check(JSON.stringify(await client.callTool({ name: "List_Customers_PAG30009" })).includes("Imaginary"), "  it reads");
  amount += 1;
  const paid = await client.callTool({
    name: "Create_VendorPayment_PAG30060",
    arguments: { journalId: PAYMENTS, vendorNumber: "V100", amount },
  });
  check(!paid.isError, "  it writes", paid);
  await client.close();
}

const old = new OldClient(info);
await old.connect(new OldTransport(url, options));
check(old.getServerVersion()?.name === "bc-mcp-proxy", "TypeScript SDK 1 connects");
await drive(old);

for (const [mode, version] of [
  ["legacy", "2025-11-25"],
  ["auto", "2026-07-28"],
] as const) {
  const client = new Client(info, { versionNegotiation: { mode } });
  await client.connect(new StreamableHTTPClientTransport(url, options));
  check(client.getNegotiatedProtocolVersion() === version, `TypeScript SDK 2 speaks ${version}`);
  await drive(client);
}
