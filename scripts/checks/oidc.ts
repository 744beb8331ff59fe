// Browser, device-code and refresh flows against oidc-provider, with Chromium as the user.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import { json } from "node:stream/consumers";
import Provider from "oidc-provider";
import { browser, check, HOME, heard, inherited, PROGRAM, run } from "./common.ts";

const origin = "http://127.0.0.1:4000";
const route = (name: string): string => `/tenant/oauth2/v2.0/${name}`;
console.warn = console.info = (): void => {};
const provider = new Provider(origin, {
  clients: [
    {
      client_id: "client",
      application_type: "native",
      token_endpoint_auth_method: "none",
      redirect_uris: ["http://localhost"],
      grant_types: ["authorization_code", "refresh_token", "urn:ietf:params:oauth:grant-type:device_code"],
    },
  ],
  scopes: ["openid", "offline_access", "profile", "books"],
  routes: { authorization: route("authorize"), token: route("token"), device_authorization: route("devicecode") },
  features: { deviceFlow: { enabled: true } },
  // As Entra does: offline_access needs no prompt=consent, and a refresh may name it again.
  issueRefreshToken: async (_context, _client, code): Promise<boolean> => {
    code.scope = [...new Set([...code.scopes, "offline_access"])].join(" ");
    return true;
  },
});
const grants: unknown[] = [];
provider.on("grant.success", (context) => grants.push(context.oidc.params?.grant_type));

let lastToken = "";
async function books(request: IncomingMessage, response: ServerResponse): Promise<void> {
  lastToken = request.headers.authorization?.replace("Bearer ", "") ?? "";
  const token = await provider.AccessToken.find(lastToken);
  if (!token?.scopes.has("books") || request.method !== "POST") return void response.writeHead(401).end();
  const { id } = (await json(request)) as { id?: number };
  const result = {
    capabilities: {},
    tools: [{ name: "whoami", annotations: { readOnlyHint: true } }],
    content: [{ type: "text", text: token.accountId }],
  };
  response.end(JSON.stringify({ jsonrpc: "2.0", id, result }));
}
const oidc = provider.callback();
const server = createServer((request, response) => (request.url === "/mcp" ? books : oidc)(request, response)).listen(
  4000,
  "127.0.0.1",
);

const chromium = await browser();
for (const [mode, user] of [
  ["interactive", "first.sample"],
  ["device_code", "second.sample"],
]) {
  const variables = {
    BC_BASE_URL: `${origin}/mcp`,
    BC_AUTHORITY_URL: origin,
    BC_ALLOW_NON_STANDARD_BASE_URL: "1",
    BC_TENANT_ID: "tenant",
    BC_CLIENT_ID: "client",
    BC_TOKEN_SCOPE: "books",
    BC_AUTH_MODE: mode,
    BC_TOKEN_STORE: "file",
    BC_STATE_DIR: `${HOME}/${mode}`,
  };
  const login = spawn(PROGRAM, ["login"], { env: { ...inherited, ...variables } });
  const ended = once(login, "exit");
  const [, url, code] = await heard(login.stderr, /(http:\S+)(?: and enter the code (\S+)\.)?\n/);
  const page = await chromium.newPage();
  await page.route(/^https:/, (request) => request.abort());
  await page.goto(url);
  const submit = (): Promise<void> => page.getByRole("button", { name: /Continue|Sign-in/ }).click();
  if (code) {
    await page.fill("[name=user_code]", code);
    await submit();
    await submit();
  }
  await page.fill("[name=login]", user);
  await page.fill("[name=password]", "any");
  await submit();
  await submit();
  await page
    .getByText(code ? "Sign-in Success" : "You are signed in")
    .first()
    .waitFor();
  check((await ended)[0] === 0, `${mode}: login completes`);

  for (const round of [1, 2]) {
    await (await provider.AccessToken.find(lastToken))?.destroy();
    grants.length = 0;
    const answer = await run(["call", "whoami"], variables);
    check(
      answer.stdout.includes(user) && grants.join() === "refresh_token",
      `${mode}: refresh ${round}, with a rotated token`,
      answer,
    );
  }
}
await chromium.close();
server.closeAllConnections();
server.close();
