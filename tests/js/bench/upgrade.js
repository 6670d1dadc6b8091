// Upgrades a devnet whose four nodes share a third of a core, and prints the longest pause in finality.
// Two busy loops take the rest of core 0. The argument is the slot's length in milliseconds.

import { spawn } from "node:child_process";
import { readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import * as chain from "../chain.js";
import { binary, run, runtimeOfVersion, startDevnet } from "../devnet.js";

const devnet = await startDevnet(0, { slotMs: process.argv[2] });
const api = await chain.connect(devnet.nodes[0]);
const loops = [];
try {
  await chain.hasStarted(api);
  const version = api.runtimeVersion.specVersion.toNumber() + 1;
  const code = await compressed(await runtimeOfVersion(version));
  const call = await api.tx.sudo.sudo(api.tx.system.setCode(code)).signAsync(chain.pair("alice"), { era: 0 });
  for (const { pid } of devnet.nodes) await run("taskset", ["-apc", "0", String(pid)]);
  loops.push(...[0, 1].map(() => spawn("taskset", ["-c", "0", "sh", "-c", "while :; do :; done"])));
  console.log(await chain.upgrade(api, version, () => call.send()));
} finally {
  loops.forEach((loop) => loop.kill());
  await api.disconnect();
  await devnet.stop();
}

/** As the node's own runtime is: its first eight bytes, and then Zstandard. */
async function compressed(hex) {
  const [plain, own] = [join(devnet.folder, "next.wasm"), join(devnet.folder, "own.wasm")];
  await writeFile(plain, Buffer.from(hex.slice(2), "hex"));
  await run("zstd", ["-19", plain]);
  await run(binary, ["runtime", "--out", own]);
  return `0x${Buffer.concat([(await readFile(own)).subarray(0, 8), await readFile(`${plain}.zst`)]).toString("hex")}`;
}
