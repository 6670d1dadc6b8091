// Elections on a devnet of four producers and four standby nodes. Each test builds on the last.

import assert from "node:assert/strict";
import { after, before, test } from "node:test";
import * as chain from "./chain.js";
import { startDevnet } from "./devnet.js";

const timeout = 400_000;
let devnet, api, events;

const accounts = (...nodes) => nodes.map((at) => devnet.nodes[at].account).sort();

before(async () => {
  devnet = await startDevnet(4);
  // Node 7 is never stopped.
  api = await chain.connect(devnet.nodes[7]);
  events = await chain.recordEvents(api, "pbft");
});

after(async () => {
  await api?.disconnect();
  await devnet?.stop();
});

async function change(t, version, action) {
  let producers;
  const pause = await chain.longestPauseMs(api, async () => {
    await action();
    producers = await chain.scheduleOf(api, version);
    await chain.finalityGoesOn(api);
  });
  t.diagnostic(`the longest time between finalized blocks was ${pause} ms`);
  return producers;
}

test("standby nodes are ranked below the producers, a page at a time", { timeout }, async () => {
  const { active, pending, proposed } = await api.raw("dpos_schedule");
  assert.deepEqual([active.version, active.producers.sort(), pending, proposed], [0, accounts(0, 1, 2, 3), null, null]);
  const page = await api.raw("dpos_candidates", 4, 10);
  assert.deepEqual(page.map(({ rank }) => rank), [5, 6, 7, 8]);
  assert.deepEqual(page.map(({ account }) => account).sort(), accounts(4, 5, 6, 7));
  await assert.rejects(api.raw("dpos_candidates", 0, 101), /at most 100/);
  await assert.rejects(api.raw("dpos_schedule", `0x${"11".repeat(32)}`), /9001/);
});

test("a vote replaces the whole set, which goes proposed, pending, active", { timeout }, async (t) => {
  const next = accounts(4, 5, 6, 7);
  assert.deepEqual(await change(t, 1, () => chain.elect(api, next)), next);
  assert.deepEqual(events.map(({ name }) => name), ["pbft.Proposed", "pbft.Pending", "pbft.HandedOver"]);
  const { proposed } = await api.raw("dpos_schedule", await api.raw("chain_getBlockHash", 120));
  assert.deepEqual([proposed.version, proposed.producers.sort()], [1, next]);
});

test("the set grows to five, one rotates its keys, and both are then needed", { timeout }, async (t) => {
  const rotating = devnet.nodes[7];
  const owner = api.createType("AccountId", rotating.account).toHex();
  const { keys, proof } = await api.raw("author_rotateKeysWithOwner", owner);
  const next = accounts(0, 4, 5, 6, 7);
  const producers = await change(t, 2, async () => {
    await Promise.all([chain.send(api.tx.dpos.setKeys(keys, proof), chain.pair(rotating.name)), chain.elect(api, next)]);
  });
  assert.deepEqual(producers, next);
  const { quorum, voters, role } = await api.raw("pbft_status");
  assert.deepEqual([quorum, role, voters.some(({ key }) => key === rotating.voterKey)], [4, "voter", false]);

  process.kill(devnet.nodes[4].pid, "SIGKILL");
  await chain.finalityGoesOn(api);
});

test("a producer claims its pay", { timeout }, async () => {
  const { events } = await chain.send(api.tx.dpos.claimPay(), chain.pair(devnet.nodes[7].name));
  const paid = events.find(({ event }) => api.events.dpos.Paid.is(event));
  assert.ok(paid.event.data.amount.toBigInt() > 0n);
});
