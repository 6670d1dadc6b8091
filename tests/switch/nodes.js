// Runs the nodes of one chain on free loopback ports, in a folder of its own.

import { spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { closeSync, mkdirSync, openSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Keyring } from "@polkadot/api";
import { freePorts, run } from "../js/devnet.js";

const PATIENCE_MS = 120_000;
const BASE_58 = "123456789ABCDEFGHJKLMNPQRSTUVWXYZabcdefghijkmnopqrstuvwxyz";

/** Every node that has been made. */
export const nodes = [];
process.on("exit", () => nodes.forEach((node) => node.child?.kill("SIGKILL")));

/** Resolves to the condition's first true value. It gives up at once if a node has died. */
export async function until(what, condition) {
  const deadline = Date.now() + PATIENCE_MS;
  for (;;) {
    const dead = nodes.find((node) => node.child && (node.child.exitCode ?? node.child.signalCode) !== null);
    if (dead) throw new Error(`${dead.name} has died while waiting until ${what}`);
    const value = await condition();
    if (value) return value;
    if (Date.now() > deadline) throw new Error(`gave up waiting until ${what}`);
    await sleep(100);
  }
}

/** Waits until it holds for each of these nodes. */
export const untilAll = (some, what, condition) =>
  Promise.all(some.map((node) => until(`${node.name} ${what}`, () => condition(node))));

/** The multihash of the node key's public half, in base 58. */
function peerId(key) {
  const { publicKey } = new Keyring({ type: "ed25519" }).addFromSeed(key);
  let text = "";
  for (let rest = BigInt(`0x2408011220${Buffer.from(publicKey).toString("hex")}`); rest > 0n; rest /= 58n) {
    text = BASE_58[rest % 58n] + text;
  }
  return `1${text}`;
}

class Node {
  constructor(network, name, port, flags) {
    const key = randomBytes(32);
    Object.assign(this, { name, peerId: peerId(key), rpc: `127.0.0.1:${port}`, log: join(network.folder, `${name}.log`) });
    const listen = `/ip4/127.0.0.1/tcp/${port + 1}`;
    this.address = `${listen}/p2p/${this.peerId}`;
    this.database = [`--chain=${network.chainSpec}`, `--base-path=${join(network.folder, name)}`];
    const own = [`--node-key=${key.toString("hex")}`, `--rpc-port=${port}`, `--listen-addr=${listen}`];
    this.flags = [...this.database, ...own, "--no-mdns", "--no-telemetry", "--no-prometheus", ...flags];
  }

  /** Resolves once it answers. */
  async start(program, peers, flags = []) {
    const reserved = peers.filter((peer) => peer !== this).map((peer) => `--reserved-nodes=${peer.address}`);
    const output = openSync(this.log, "a");
    this.program = program;
    this.child = spawn(program, [...this.flags, ...reserved, ...flags], { stdio: ["ignore", output, output] });
    closeSync(output);
    await once(this.child, "spawn");
    await until(`${this.name} answers`, () => this.attempt("system_health"));
  }

  async stop(signal = "SIGTERM") {
    const { child } = this;
    this.child = undefined;
    if (!child?.kill(signal)) return;
    await until(`${this.name} has stopped`, () => (child.exitCode ?? child.signalCode) !== null).finally(() => child.kill("SIGKILL"));
  }

  async call(method, ...params) {
    const body = JSON.stringify({ jsonrpc: "2.0", id: 1, method, params });
    const request = { method: "POST", body, headers: { "content-type": "application/json" }, signal: AbortSignal.timeout(PATIENCE_MS) };
    const { result, error } = await (await fetch(`http://${this.rpc}`, request)).json();
    if (error) throw new Error(`${this.name}: ${method}: ${error.message} ${error.data ?? ""}`);
    return result;
  }

  /** The same, but null for any failure. */
  attempt(method, ...params) {
    return this.call(method, ...params).catch(() => null);
  }

  async numberOf(hash) {
    return Number((await this.call("chain_getHeader", hash)).number);
  }

  hashAt(number) {
    return this.call("chain_getBlockHash", number);
  }

  best() {
    return this.numberOf(null);
  }

  async finalized() {
    return this.numberOf(await this.call("chain_getFinalizedHead"));
  }

  /** The highest block that it has a BEEFY commitment for, or 0. */
  async committed() {
    const hash = await this.attempt("beefy_getFinalizedHead");
    return hash ? this.numberOf(hash) : 0;
  }

  /** Whether it has this block's state. */
  async hasState(hash) {
    return (await this.attempt("state_getStorageHash", `0x${Buffer.from(":code").toString("hex")}`, hash)) !== null;
  }

  get output() {
    return readFileSync(this.log, "utf8");
  }
}

/** A chain with this program's local genesis, and no nodes yet. */
export async function newNetwork(folder, program) {
  mkdirSync(folder);
  const network = { folder, chainSpec: join(folder, "chain.json") };
  const spec = JSON.parse(await run(program, ["export-chain-spec", "--raw"]));
  writeFileSync(network.chainSpec, JSON.stringify({ ...spec, bootNodes: [], telemetryEndpoints: null }));
  network.add = async (name, ...flags) => {
    const node = new Node(network, name, await freePorts(2), flags);
    nodes.push(node);
    return node;
  };
  return network;
}
