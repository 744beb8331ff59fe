// Builds the bundle, validates and unpacks it with mcpb, and starts it exactly as its manifest says.

import { execFileSync } from "node:child_process";
import { chmodSync, readdirSync, readFileSync } from "node:fs";
import { getMcpConfigForManifest } from "@anthropic-ai/mcpb";
import { Client } from "@modelcontextprotocol/client";
import { StdioClientTransport } from "@modelcontextprotocol/client/stdio";
import { check, HOME, PROGRAM } from "./common.ts";

const folder = `${HOME}/Claude Extensions/bc`;
const root = `${import.meta.dirname}/../..`;
// PROGRAM need not be of the shipped profile, so this bundle stays out of dist/.
const env = { ...process.env, BUNDLE_DIR: HOME };
const bundle = execFileSync(`${root}/dxt/build.sh`, [PROGRAM], { encoding: "utf8", env }).trim();
check(readFileSync(bundle).equals(readFileSync(bundle.replace(/mcpb$/, "dxt"))), "the .dxt is the same bundle");
execFileSync("mcpb", ["unpack", bundle, folder]);
check(execFileSync("mcpb", ["validate", `${folder}/manifest.json`]).includes("passes"), "the manifest is valid");

const notices = readFileSync(`${folder}/THIRD-PARTY-NOTICES.txt`, "utf8");
const lock = readFileSync(`${root}/Cargo.lock`, "utf8");
const crates = [...notices.matchAll(/^([\w-]+) v(\S+): /gm)].map(([, name, version]) => ({ name, version }));
const isListed = (name: string): boolean => crates.some((crate) => crate.name === name);
check(
  ["reqwest", "ring", "rmcp", "tokio", "libsqlite3-sys", "windows-sys"].every(isListed) && !isListed("proptest"),
  "the notices name the crates that are linked, and not those of the tests",
);
check(
  crates.every(({ name, version }) => lock.includes(`name = "${name}"\nversion = "${version}"`)),
  "each crate in the notices is in Cargo.lock at that version",
);
check(
  crates.every(({ name, version }) => notices.includes(`\n${name} v${version}\n`)) &&
    notices.includes("Tokio Contributors") &&
    notices.includes("Apache License"),
  "each has a licence text, with its own copyright line",
);

for (const file of readdirSync(`${folder}/server`)) chmodSync(`${folder}/server/${file}`, 0o600);

async function call(userConfig: Record<string, boolean | string>, name: string): Promise<string> {
  const manifest = JSON.parse(readFileSync(`${folder}/manifest.json`, "utf8"));
  const launch = await getMcpConfigForManifest({
    manifest,
    extensionPath: folder,
    systemDirs: { HOME },
    userConfig,
    pathSeparator: "/",
  });
  if (!launch) throw new Error("FAILED: mcpb would not start it");
  const client = new Client({ name: "check", version: "1" });
  await client.connect(new StdioClientTransport({ ...launch, cwd: "/", stderr: "ignore" }));
  const result = await client.callTool({ name });
  await client.close();
  return JSON.stringify(result);
}

const [read, write] = ["List_Customers_PAG30009", "Create_Vendor_PAG30010"];
check(
  (await call({ sandbox: true }, read)).includes("Imaginary"),
  "with blank fields and no exec bit, the sandbox answers",
);
check((await call({ sandbox: true }, write)).includes("ACCESS_DENIED"), "it is read-only by default");
check(
  (await call({ sandbox: true, read_only: false }, "bc_proxy_status")).includes("A person approves these: posting"),
  "turning writes on starts from careful",
);
check(
  (await call({ sandbox: true, read_only: false, preset: "none" }, write)).includes('"status":"succeeded"'),
  "the switch allows writes",
);
check((await call({}, read)).includes("BC_TENANT_ID"), "an empty form is told what is missing");

const ours = `${HOME}/ours.mcpb`;
execFileSync(PROGRAM, ["bundle", bundle, ours, "--sandbox", "--read-only=false", "--agent", "front-desk"]);
execFileSync("mcpb", ["unpack", ours, folder]);
check(execFileSync("mcpb", ["validate", `${folder}/manifest.json`]).includes("passes"), "a filled-in copy is valid");
const status = await call({}, "bc_proxy_status");
check(
  status.includes("front-desk") && status.includes("A person approves these: posting"),
  "it works with the form left as it is",
);
