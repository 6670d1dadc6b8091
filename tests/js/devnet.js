// Starts `clinch devnet` on free ports, in a folder of its own.

import { execFile, spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { closeSync, existsSync, openSync } from "node:fs";
import { mkdtemp, readFile, rm } from "node:fs/promises";
import { createConnection, createServer } from "node:net";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";

export const binary = process.env.CLINCH ?? fileURLToPath(new URL("../../target/release/clinch", import.meta.url));

const backend = process.env.CLINCH_BACKEND ? [`--network-backend=${process.env.CLINCH_BACKEND}`] : [];

/** Resolves to a program's output, and rejects if it fails. */
export const run = async (program, args, options = {}) =>
  (await promisify(execFile)(program, args, { maxBuffer: 1 << 28, ...options })).stdout;

export const inRepository = (path) => fileURLToPath(new URL(`../../${path}`, import.meta.url));

export async function until(what, condition) {
  const deadline = Date.now() + 300_000;
  while (!(await condition())) {
    if (Date.now() > deadline) throw new Error(`gave up waiting for ${what}`);
    await sleep(100);
  }
}

function isListening(port) {
  return new Promise((resolve) => {
    const socket = createConnection(port, "127.0.0.1", () => socket.end(() => resolve(true)));
    socket.on("error", () => resolve(false));
  });
}

function isFree(port) {
  return new Promise((resolve) => {
    const server = createServer().on("error", () => resolve(false));
    server.listen(port, "127.0.0.1", () => server.close(() => resolve(true)));
  });
}

// The search stays below the range that the system hands out by itself, and offers no port twice.
let nextPort = 10_000 + (process.pid % 200) * 48;

export async function freePorts(count) {
  for (;;) {
    const first = (nextPort += count) - count;
    const free = await Promise.all(Array.from({ length: count }, (_, at) => isFree(first + at)));
    if (free.every(Boolean)) return first;
  }
}

/** A node outside the devnet's own, which ends with this process. Its peers are in `flags`. */
export async function startNode(devnet, name, flags = []) {
  const port = await freePorts(2);
  const key = randomBytes(32).toString("hex");
  const own = [`--node-key=${key}`, `--rpc-port=${port}`, `--listen-addr=/ip4/127.0.0.1/tcp/${port + 1}`];
  const quiet = ["--no-mdns", "--no-telemetry", "--no-prometheus"];
  const env = { ...process.env, CLINCH_EXIT_WITH_STDIN: "1" };
  const argv = [...nodeFlags(devnet, name), ...own, ...quiet, ...backend, ...flags];
  const child = spawn(binary, argv, { env, stdio: ["pipe", "ignore", "ignore"] });
  const exited = once(child, "exit");
  await until(`${name} answers`, async () => {
    if (child.exitCode !== null) throw new Error(`${name} exited with ${child.exitCode}`);
    return isListening(port);
  });
  return { rpc: `ws://127.0.0.1:${port}`, address: `/ip4/127.0.0.1/tcp/${port + 1}`, stop: () => (child.kill(), exited) };
}

export const nodeFlags = (devnet, name) => [`--chain=${devnet.chainSpec}`, `--base-path=${join(devnet.folder, name)}`];

/** Starts a devnet's node again after it has died, as its operator would. It ends with this process. */
export async function restart({ name, argv, log, rpc }, program = argv[0]) {
  const output = openSync(log, "a");
  const env = { ...process.env, CLINCH_EXIT_WITH_STDIN: "1" };
  const child = spawn(program, argv.slice(1), { env, stdio: ["pipe", output, output] });
  const exited = once(child, "exit");
  closeSync(output);
  await until(`${name} answers`, async () => {
    if (child.exitCode !== null) throw new Error(`${name} exited with ${child.exitCode}; see ${log}`);
    return isListening(Number(new URL(rpc).port));
  });
  return { stop: () => (child.kill(), exited) };
}

/**
 * The node's own runtime, with another spec version in the section that nodes read it from.
 * `renamed` maps the names of imports or exports to others of the same length.
 */
export async function runtimeOfVersion(version, renamed = {}) {
  const code = await readFile(join(dirname(binary), "wbuild/clinch-runtime/clinch_runtime.compact.wasm"));
  const names = Buffer.from("runtime_version\x18clinch\x18clinch");
  const at = code.indexOf(names);
  if (at === -1) throw new Error("the runtime has no version section");
  code.writeUInt32LE(version, at + names.length + 4);
  const places = Object.entries(renamed).map(([from, to]) => [code.indexOf(`${String.fromCharCode(from.length)}${from}`), to]);
  for (const [place, to] of places) {
    if (place === -1) throw new Error(`the runtime lacks one of ${Object.keys(renamed)}`);
    code.write(to, place + 1);
  }
  return `0x${code.toString("hex")}`;
}

/** For `runtimeOfVersion`: a host function that no node has, in place of one that only ECDSA signatures need. */
export const MISSING_IMPORT = { ext_crypto_secp256k1_ecdsa_recover_compressed_version_2: "ext_crypto_secp256k1_ecdsa_recover_compressed_version_9" };

/** With a `folder`, it resumes the devnet that is there. */
export async function startDevnet(standby = 0, { program = binary, folder, slotMs } = {}) {
  folder ??= await mkdtemp(join(tmpdir(), "clinch-js-"));
  await rm(join(folder, "devnet.json"), { force: true });
  const flags = ["--base-path", folder, "--standby", standby, "--rpc-port", await freePorts(4 + standby)].map(String);
  if (slotMs) flags.push(`--slot-ms=${slotMs}`);
  const child = spawn(program, ["devnet", ...flags, "--", ...backend], { stdio: ["ignore", "ignore", "inherit"] });
  const exited = once(child, "exit");
  process.on("exit", () => child.kill());
  const halt = () => (child.kill("SIGINT"), exited);
  const stop = async () => {
    await halt();
    await rm(folder, { recursive: true });
  };

  const manifest = join(folder, "devnet.json");
  await until("devnet.json", () => {
    if (child.exitCode !== null) throw new Error(`the devnet exited with ${child.exitCode}`);
    return existsSync(manifest);
  });
  return { folder, ...JSON.parse(await readFile(manifest, "utf8")), halt, stop };
}
