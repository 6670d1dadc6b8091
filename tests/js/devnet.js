// Starts `clinch devnet` on free ports, in a folder of its own.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { mkdtemp, readFile, rm } from "node:fs/promises";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";

export const binary = process.env.CLINCH ?? fileURLToPath(new URL("../../target/release/clinch", import.meta.url));

export async function until(what, condition) {
  const deadline = Date.now() + 300_000;
  while (!(await condition())) {
    if (Date.now() > deadline) throw new Error(`gave up waiting for ${what}`);
    await sleep(100);
  }
}

function isFree(port) {
  return new Promise((resolve) => {
    const server = createServer().on("error", () => resolve(false));
    server.listen(port, "127.0.0.1", () => server.close(() => resolve(true)));
  });
}

// The search stays below the range that the system hands out by itself.
export async function freePorts(count) {
  for (let first = 10_000 + (process.pid % 500) * 16; ; first += count) {
    const free = await Promise.all(Array.from({ length: count }, (_, at) => isFree(first + at)));
    if (free.every(Boolean)) return first;
  }
}

export async function startDevnet(standby = 0) {
  const folder = await mkdtemp(join(tmpdir(), "clinch-js-"));
  const flags = ["--base-path", folder, "--standby", standby, "--rpc-port", await freePorts(4 + standby)].map(String);
  const child = spawn(binary, ["devnet", ...flags], { stdio: ["ignore", "ignore", "inherit"] });
  const exited = once(child, "exit");
  process.on("exit", () => child.kill());
  const stop = async () => {
    child.kill("SIGINT");
    await exited;
    await rm(folder, { recursive: true });
  };

  const manifest = join(folder, "devnet.json");
  await until("devnet.json", () => {
    if (child.exitCode !== null) throw new Error(`the devnet exited with ${child.exitCode}`);
    return existsSync(manifest);
  });
  return { folder, ...JSON.parse(await readFile(manifest, "utf8")), stop };
}
