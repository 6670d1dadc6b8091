// What the tests do to a chain, all through @polkadot/api.

import assert from "node:assert/strict";
import { ApiPromise, Keyring, WsProvider } from "@polkadot/api";
import { rpc } from "clinch-finality";
import { until } from "./devnet.js";

export const UNIT = 10n ** 12n;
const RECONNECT_MS = 2_500;
/** A node answers late while it compiles a new runtime. */
const ANSWER_MS = 300_000;

export async function connect(node, options = { rpc }) {
  const provider = new WsProvider(node.rpc, RECONNECT_MS, {}, ANSWER_MS);
  const api = await ApiPromise.create({ provider, noInitWarn: true, ...options });
  // For plain JSON, and for the methods that polkadot-js has no definitions of.
  return Object.assign(api, { raw: (method, ...params) => provider.send(method, params) });
}

export const pair = (name) => new Keyring({ type: "sr25519" }).addFromUri(`//${name[0].toUpperCase()}${name.slice(1)}`);

export const finalizedNumber = async (api) => (await api.raw("pbft_finalizedHead")).number;

/** Waits until a block that is yet to be authored is final. */
export async function finalityGoesOn(api) {
  const target = (await api.raw("pbft_status")).head + 2;
  await until("finality goes on", async () => (await finalizedNumber(api)) >= target);
}

/** Waits until the chain has begun to finalize. Until then polkadot-js signs on a block that may be orphaned. */
export async function hasStarted(api) {
  await until("a block is final", async () => (await finalizedNumber(api)) > 0);
  await finalityGoesOn(api);
}

/** Signs the call, and waits until it is final. */
export async function submit(call, signer, options = {}) {
  const result = await new Promise((resolve, reject) => {
    call.signAndSend(signer, options, (update) => (update.isFinalized || update.isError) && resolve(update)).catch(reject);
  });
  assert.ok(result.isFinalized, result.status.toString());
  return result;
}

/** The same, and checks that it succeeded. */
export async function send(call, signer, options) {
  const result = await submit(call, signer, options);
  assert.equal(result.dispatchError?.toString(), undefined);
  return result;
}

/** The account of this name stakes more, and votes for these nodes. */
export function back(api, name, tokens, nodes) {
  const { dpos, utility } = api.tx;
  return send(utility.batchAll([dpos.stake(tokens * UNIT), dpos.vote(nodes.map(({ account }) => account))]), pair(name));
}

/** Alice outvotes all genesis stake. The schedule's size becomes the number of these accounts. */
export function vote(api, accounts) {
  const { dpos, sudo, utility } = api.tx;
  const calls = [sudo.sudo(dpos.setScheduleSize(accounts.length)), dpos.stake(10_000n * UNIT), dpos.vote(accounts)];
  return send(utility.batchAll(calls), pair("alice"));
}

/** Waits until each of these has a seat, or has shown that its node runs. */
export function areElectable(api, accounts) {
  return until("their nodes are known to run", async () => {
    const contenders = (await api.query.dpos.contenders()).map(([account]) => account.toString());
    const known = [...contenders, ...(await api.raw("dpos_schedule")).active.producers];
    return accounts.every((account) => known.includes(account));
  });
}

/** Votes once one change can bring them all in. */
export async function elect(api, accounts) {
  await areElectable(api, accounts);
  return vote(api, accounts);
}

/** `api` is connected to that node. */
export async function rotateKeys(api, node) {
  const { keys, proof } = await api.raw("author_rotateKeysWithOwner", api.createType("AccountId", node.account).toHex());
  return send(api.tx.dpos.setKeys(keys, proof), pair(node.name));
}

/** Waits until a ranking that is yet to come is final. */
export async function nextRanking(api) {
  const [period, { head }] = [(await api.query.dpos.rankingPeriod()).toNumber(), await api.raw("pbft_status")];
  await until("the next ranking is final", async () => (await finalizedNumber(api)) >= head - (head % period) + period);
}

export const reason = async (api, account) => (await api.raw("dpos_prospect", account)).reason?.code ?? null;

/** Waits until a block of this version's schedule is final, and returns that schedule's accounts. */
export async function scheduleOf(api, version) {
  await until(`schedule ${version}`, async () => (await api.raw("pbft_finalizedHead")).epoch >= version);
  const { active } = await api.raw("dpos_schedule");
  assert.equal(active.version, version);
  return active.producers.sort();
}

/** Runs the action, and returns the longest time in it between two finalized blocks. */
export async function longestPauseMs(api, action) {
  let [last, longest] = [performance.now(), 0];
  const stop = await api.rpc.chain.subscribeFinalizedHeads(() => {
    [last, longest] = [performance.now(), Math.max(longest, performance.now() - last)];
  });
  await action();
  stop();
  return Math.round(longest);
}

/** Waits until this version has made a final block, and says how long that took. */
export async function upgrade(api, version, submit) {
  const started = performance.now();
  const pause = await longestPauseMs(api, async () => {
    await submit();
    const finalizedVersion = async () => {
      const { hash } = await api.raw("pbft_finalizedHead");
      return (await api.raw("state_getRuntimeVersion", (await api.raw("chain_getHeader", hash)).parentHash)).specVersion;
    };
    await until("the new runtime's first block is final", async () => (await finalizedVersion()) === version);
  });
  return `${Math.round(performance.now() - started)} ms from submission; finality paused for ${pause} ms`;
}

/** That pallet's events in these final blocks. */
export async function eventsIn(api, pallet, first, last) {
  const found = [];
  for (let number = first; number <= last; number++) {
    const records = await (await api.at(await api.rpc.chain.getBlockHash(number))).query.system.events();
    found.push(...records.filter(({ event }) => event.section === pallet).map(({ event }) => ({ number, name: event.method })));
  }
  return found;
}

/** From now on, collects each best block's events of these pallets as `pallet.Name`. */
export async function recordEvents(api, ...pallets) {
  const seen = [];
  await api.query.system.events((records) => {
    const events = records.map(({ event }) => event).filter(({ section }) => pallets.includes(section));
    seen.push(...events.map(({ section, method, data }) => ({ name: `${section}.${method}`, data })));
  });
  return seen;
}
