// Switches real nodes from GRANDPA to PBFT: node tests/switch/run.js [smooth] [unready] [killed]
//
// PLAIN_NODE        a node with none of our code, whose local genesis has the plain runtime
// SWITCH_NODE       that node with both gadgets
// NEW_RUNTIME       the upgrade's Wasm
// REHEARSE          the program in tests/rehearse, and
// TRY_RUNTIME_WASM  the upgrade with `try-runtime`; only `smooth` needs these two
// KEEP              if set, the nodes' logs and databases are kept

import { existsSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { nodes } from "./nodes.js";
import { keepsNodes, killed, smooth, unready } from "./scenarios.js";

const TAIL_LINES = 40;
const scenarios = { smooth, unready, killed };

function refuse(reason) {
  console.error(reason);
  process.exit(2);
}

const asked = process.argv.slice(2);
const unknown = asked.find((name) => !Object.hasOwn(scenarios, name));
if (unknown) refuse(`There is no scenario "${unknown}". Name any of: ${Object.keys(scenarios).join(", ")}`);
const chosen = Object.keys(scenarios).filter((name) => asked.length === 0 || asked.includes(name));
for (const name of ["PLAIN_NODE", "SWITCH_NODE", "NEW_RUNTIME", ...(chosen.includes("smooth") ? ["REHEARSE", "TRY_RUNTIME_WASM"] : [])]) {
  if (!existsSync(process.env[name] ?? "")) refuse(`${name} must name a file`);
}

const folder = mkdtempSync(join(tmpdir(), "clinch-switch-"));
process.on("exit", () => {
  if (process.env.KEEP) console.log(`The logs are in ${folder}`);
  else rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
});
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(130));

let first = 0;
process.on("uncaughtException", (error) => {
  for (const node of nodes.slice(first).filter(({ log }) => existsSync(log))) {
    console.error(`\n--- ${node.name} ---\n${node.output.trimEnd().split("\n").slice(-TAIL_LINES).join("\n")}`);
  }
  console.error(error);
  process.exit(1);
});

for (const name of chosen) {
  console.log(`\n${name}`);
  await scenarios[name](join(folder, name));
  if (keepsNodes() && name !== chosen.at(-1)) continue;
  await Promise.all(nodes.map((node) => node.stop("SIGKILL")));
  first = nodes.length;
}
console.log("\nEach scenario has ended well.");
process.exit(0);
