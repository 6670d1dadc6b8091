// What the tests do to a chain, all through @polkadot/api.

import assert from "node:assert/strict";
import { ApiPromise, Keyring, WsProvider } from "@polkadot/api";
import { rpc } from "clinch-finality";
import { until } from "./devnet.js";

export const UNIT = 10n ** 12n;

export async function connect(node, options = { rpc }) {
  const provider = new WsProvider(node.rpc);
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

/** Signs the call, waits until it is final, and checks that it succeeded. */
export async function send(call, signer) {
  const result = await new Promise((resolve, reject) => {
    call.signAndSend(signer, (update) => (update.isFinalized || update.isError) && resolve(update)).catch(reject);
  });
  assert.ok(result.isFinalized, result.status.toString());
  assert.equal(result.dispatchError?.toString(), undefined);
  return result;
}

/** Alice outvotes all genesis stake. The schedule's size becomes the number of these accounts. */
export function elect(api, accounts) {
  const { dpos, sudo, utility } = api.tx;
  const calls = [sudo.sudo(dpos.setScheduleSize(accounts.length)), dpos.stake(10_000n * UNIT), dpos.vote(accounts)];
  return send(utility.batchAll(calls), pair("alice"));
}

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

/** From now on, collects each best block's events of these pallets as `pallet.Name`. */
export async function recordEvents(api, ...pallets) {
  const seen = [];
  await api.query.system.events((records) => {
    const events = records.map(({ event }) => event).filter(({ section }) => pallets.includes(section));
    seen.push(...events.map(({ section, method, data }) => ({ name: `${section}.${method}`, data })));
  });
  return seen;
}
