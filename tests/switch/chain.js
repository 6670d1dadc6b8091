// What operators and users do to the chain, and what they see of it.

import assert from "node:assert/strict";
import { readFile } from "node:fs/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { ApiPromise, Keyring, WsProvider } from "@polkadot/api";
import { rpc } from "clinch-finality";
import { until, untilAll } from "./nodes.js";

export const SESSION_BLOCKS = 6;
const PARAMETERS = { batchMax: 256, checkpointPeriod: 20, viewTimeoutMs: 2_000, maxViewTimeoutMs: 32_000, collectorFrom: 100 };
const TRANSFER_EVERY_MS = 250;

/** Deriving one is too slow to do at every look. */
const pairs = {};
const pair = (name) => (pairs[name] ??= new Keyring({ type: "sr25519" }).addFromUri(`//${name[0].toUpperCase()}${name.slice(1)}`));
export const accountOf = (node) => `0x${Buffer.from(pair(node.name).publicKey).toString("hex")}`;

/** Runs the action with a connection that knows the node's present runtime. */
export async function withApi(node, action) {
  const api = await ApiPromise.create({ provider: new WsProvider(`ws://${node.rpc}`), rpc, noInitWarn: true });
  try {
    return await action(Object.assign(api, { node }));
  } finally {
    await api.disconnect();
  }
}

/** Waits until each of these nodes has finalized a block that is yet to be authored. */
export async function finalityGoesOn(nodes) {
  const target = Math.max(...(await Promise.all(nodes.map((node) => node.best())))) + 1;
  await untilAll(nodes, `has finalized #${target}`, async (node) => (await node.finalized()) >= target);
  assert.equal(new Set(await Promise.all(nodes.map((node) => node.hashAt(target)))).size, 1, `nodes differ at #${target}`);
}

/** Waits until each of these nodes has a BEEFY commitment for a block above this one. */
export const beefyPasses = (nodes, number) =>
  untilAll(nodes, `has a BEEFY commitment above #${number}`, async (node) => (await node.committed()) > number);

/** The events of this block, as `{ name, data, phase }`. */
export async function eventsAt(api, hash) {
  const records = await (await api.at(hash)).query.system.events();
  return records.map(({ event, phase }) => ({ name: `${event.section}.${event.method}`, data: event.data, phase }));
}

/** Signs the call, waits until it is final, and checks that it succeeded. Resolves to its block's number. */
async function send(api, call, signer) {
  const { node } = api;
  const { nonce } = await api.query.system.account(signer.address);
  const signed = (await call.signAsync(signer, { nonce, era: 0 })).toHex();
  const name = `${call.method.section}.${call.method.method}`;
  let next = (await node.finalized()) + 1;
  await node.call("author_submitExtrinsic", signed);
  const { hash, index } = await until(`${name} is final`, async () => {
    for (const finalized = await node.finalized(); next <= finalized; next++) {
      const hash = await node.hashAt(next);
      const index = (await node.call("chain_getBlock", hash)).block.extrinsics.indexOf(signed);
      if (index !== -1) return { hash, index };
    }
  });
  const own = (await eventsAt(api, hash)).filter(({ phase }) => phase.isApplyExtrinsic && phase.asApplyExtrinsic.eq(index));
  const failure = own.find(({ name, data }) => name === "system.ExtrinsicFailed" || (name === "sudo.Sudid" && data[0].isErr));
  assert.ok(own.length > 0 && !failure, `${name} has failed: ${failure?.data}`);
  return next;
}

export const asRoot = (api, call) => send(api, api.tx.sudo.sudoUncheckedWeight(call, { refTime: 0, proofSize: 0 }), pair("alice"));

/** Waits until these nodes have finalized a block that the new runtime has made. */
export async function upgrade(nodes, file) {
  const code = `0x${(await readFile(file)).toString("hex")}`;
  const at = await withApi(nodes[0], (api) => asRoot(api, api.tx.system.setCode(code)));
  await untilAll(nodes, "has finalized the migration", async (node) => (await node.finalized()) > at);
  assert.equal((await nodes[0].call("state_getRuntimeVersion")).specVersion, 2);
}

export async function rotateKeys(api, node) {
  const { keys, proof } = await node.call("author_rotateKeysWithOwner", accountOf(node));
  await send(api, api.tx.session.setKeys(keys, proof), pair(node.name));
}

export const switchStatus = (node) => node.call("pbft_switchStatus");

/** These validators set new keys, and it waits until each has shown its own. */
export async function getReady(api, validators) {
  await Promise.all(validators.map((node) => rotateKeys(api, node)));
  await untilAll(validators, "is ready", async (node) => {
    const seen = (await switchStatus(api.node)).validators.find(({ id }) => id === accountOf(node));
    return seen.missing === null;
  });
}

/** With no nodes named, all validators are to be the first voters. Resolves once that is final. */
export const ask = (api, voters) => asRoot(api, api.tx.pbftSwitch.ask(voters?.map(accountOf) ?? null, PARAMETERS));

/** Waits until the node's best chain has a switch block, and resolves to its number. */
export function switchBlock(node) {
  return until(`${node.name} has the switch block`, async () => {
    const { stage, switchedAt, ...rest } = await switchStatus(node);
    assert.ok(stage === "asked" || stage === "switched", `the request has lapsed: ${JSON.stringify(rest)}`);
    return switchedAt;
  });
}

/** Root makes these the validators, and it waits until each of them votes in a new epoch. */
export async function changeValidators(api, validators) {
  const before = (await api.node.call("pbft_status")).epoch;
  await asRoot(api, api.tx.validators.set(validators.map(accountOf)));
  await untilAll(validators, "votes in the new epoch", async (node) => {
    const status = await node.attempt("pbft_status");
    return status?.epoch > before && status.role === "voter" && status.voters.length === validators.length;
  });
}

/** The numbers of the final blocks from this one on whose headers tell GRANDPA of anything. */
export async function grandpaSignals(node, first) {
  const consensus = `0x04${Buffer.from("FRNK").toString("hex")}`;
  const found = [];
  for (let number = first, last = await node.finalized(); number <= last; number++) {
    const { digest } = await node.call("chain_getHeader", await node.hashAt(number));
    if (digest.logs.some((log) => log.startsWith(consensus))) found.push(number);
  }
  return found;
}

/** Runs the action, and takes a step at this pace until it has ended. */
async function meanwhile(action, everyMs, step) {
  let isRunning = true;
  const steps = async () => {
    while (isRunning) await Promise.all([step(), sleep(everyMs)]);
  };
  await Promise.all([action().finally(() => (isRunning = false)), steps()]);
}

/** Runs the action, and resolves to the longest time in it for which one of these nodes finalized nothing. */
export async function longestPauseMs(nodes, action) {
  const seen = nodes.map((node) => ({ node, at: performance.now() }));
  let longest = 0;
  const look = async (last) => {
    const hash = await last.node.call("chain_getFinalizedHead");
    longest = Math.max(longest, performance.now() - last.at);
    if (hash !== last.hash) Object.assign(last, { hash, at: performance.now() });
  };
  await meanwhile(action, 100, () => Promise.all(seen.map(look)));
  return Math.round(longest);
}

/**
 * Runs the action while transfers flow into two nodes, each sent once. Checks that all become final,
 * and resolves to their number.
 */
export async function withTransfers(api, nodes, action) {
  const recipient = pair("recipient").address;
  const senders = ["alice//stash", "bob//stash"].map(pair);
  let rounds = 0;
  await meanwhile(action, TRANSFER_EVERY_MS, async () => {
    for (const [at, sender] of senders.entries()) {
      const transfer = await api.tx.balances.transferKeepAlive(recipient, 1).signAsync(sender, { nonce: rounds, era: 0 });
      await nodes[at].call("author_submitExtrinsic", transfer.toHex());
    }
    rounds++;
  });
  const sent = rounds * senders.length;
  await until(`all ${sent} transfers are final`, async () => {
    const finalized = await api.at(await api.node.call("chain_getFinalizedHead"));
    return (await finalized.query.system.account(recipient)).data.free.eq(sent);
  });
  return sent;
}
