// The server's console in Chromium, with oidc-provider in Entra's place. SCREENSHOTS names a folder for pictures.

import { spawn } from "node:child_process";
import { writeFileSync } from "node:fs";
import { createServer } from "node:http";
import Provider from "oidc-provider";
import type { Page } from "playwright-core";
import { browser, check, HOME, heard, inherited, PAYMENTS, PROGRAM, photograph, run } from "./common.ts";

// Another site than the console's, so that the browser applies its rules for cookies.
const authority = "http://localhost:4000";
const site = "http://127.0.0.1:4001";
const ROLES: Record<string, string[]> = { approver: ["Approver"], admin: ["Admin"] };

console.warn = console.info = (): void => {};
const provider = new Provider(`${authority}/tenant/v2.0`, {
  clients: [
    {
      client_id: "client",
      client_secret: "secret",
      token_endpoint_auth_method: "client_secret_post",
      redirect_uris: [`${site}/auth/callback`],
    },
  ],
  routes: { authorization: "/tenant/oauth2/v2.0/authorize", token: "/tenant/oauth2/v2.0/token" },
  claims: { openid: ["sub", "oid", "tid", "roles"], profile: ["preferred_username"] },
  conformIdTokenClaims: false,
  pkce: { required: (): boolean => true },
  findAccount: (_context, id) => ({
    accountId: id,
    claims: () => ({ sub: id, oid: id, tid: "tenant", roles: ROLES[id], preferred_username: `${id}@example.com` }),
  }),
});
const oidc = provider.callback();
const entra = createServer((request, response) => {
  request.url = request.url?.replace("/tenant/v2.0/.well-known", "/.well-known");
  oidc(request, response);
}).listen(4000, "127.0.0.1");

const sandbox = spawn(PROGRAM, ["sandbox", "serve"]);
const variables = {
  ...JSON.parse((await heard(sandbox.stdout, /.*\n/))[0]),
  BC_AUTHORITY_URL: authority,
  BC_TENANT_ID: "tenant",
  BC_CLIENT_ID: "client",
  BC_CLIENT_SECRET: "secret",
  BC_CUSTOM_AUTH_HEADER: "sandbox",
};
const policy =
  'version = 1\ncurrency = "USD"\nlimits.per_day = 6000\n\n[[approvals.tiers]]\nabove = 1000\nroles = ["Approver"]\n';
writeFileSync(`${HOME}/policy.toml`, policy);
await run(["policy", "publish", "policy.toml"], variables);
const server = spawn(PROGRAM, ["serve", "--listen", "127.0.0.1:4001"], { env: { ...inherited, ...variables } });
process.on("exit", () => [sandbox, server].map((child) => child.kill()));
await heard(server.stdout, /\n/);

const chromium = await browser();
const complaints: string[] = [];
const press = (page: Page, name: string | RegExp): Promise<void> => page.getByRole("button", { name }).click();

async function signIn(name: string, link: string): Promise<Page> {
  const page = await chromium.newPage({ viewport: { width: 1200, height: 800 } });
  await page.route(/^https:/, (request) => request.abort());
  await page.goto(link);
  await page.fill("[name=login]", name);
  await page.fill("[name=password]", "any");
  await press(page, "Sign-in");
  await press(page, "Continue");
  await page.waitForURL(link);
  page.on("console", (message) => complaints.push(message.text()));
  check(await page.getByText(`${name}@example.com`).first().isVisible(), `${name} signs in, and lands on the link`);
  return page;
}

const admin = await signIn("admin", `${site}/keys`);
await admin.fill("[name=name]", "payables");
await admin.check("[name=create]");
await press(admin, "Create the key");
const key = await admin.locator("#key").innerText();

async function pay(amount: number): Promise<string> {
  const payment = { journalId: PAYMENTS, vendorNumber: "V100", amount, _reason: "The invoice is due on Friday." };
  const params = { name: "Create_VendorPayment_PAG30060", arguments: payment };
  const body = JSON.stringify({ jsonrpc: "2.0", id: 1, method: "tools/call", params });
  return (await fetch(`${site}/mcp`, { method: "POST", headers: { authorization: `Bearer ${key}` }, body })).text();
}
const held = await pay(1850);
const id = held.match(/"approvalId":"([^"]+)"/)?.[1];
check(id, "the key's payment waits", held);

await admin.goto(site);
check((await admin.getByRole("button", { name: "Approve" }).count()) === 0, "an administrator cannot approve");
await photograph(admin, "server-overview");

const approver = await signIn("approver", `${site}/approvals/${id}`);
await photograph(approver, "server-approval");
await approver.setViewportSize({ width: 380, height: 700 });
await press(approver, "Approve");
await approver.getByText("Approved, and not yet sent").waitFor();
check((await pay(1850)).includes("approver@example.com"), "approved from a phone's screen, it runs and names them");

await admin.getByRole("link", { name: "Policy" }).click();
await admin.fill("textarea", policy.replace("6000", "500"));
await press(admin, "Try it on past writes");
check(await admin.getByText("1 would have been treated differently").isVisible(), "a draft is replayed");
await photograph(admin, "server-policy");
await press(admin, "Publish");
await admin.getByText("Version 2").waitFor();
check((await pay(5)).includes("EXCEEDS_BUDGET"), "and then published");

for (const tab of ["Journal", "Keys"]) {
  await admin.getByRole("link", { name: tab }).click();
  await photograph(admin, `server-${tab.toLowerCase()}`);
}
await press(admin, "Sign out");
await admin.getByText("You are signed out").waitFor();
const unexpected = complaints.filter((complaint) => !complaint.includes("404"));
check(unexpected.length === 0, "the browser has no complaint", unexpected);

await chromium.close();
entra.closeAllConnections();
entra.close();
process.exit(0);
