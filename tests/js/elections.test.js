// Elections on a devnet of four producers and four standby nodes. Each test builds on the last.

import assert from "node:assert/strict";
import { readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { after, before, test } from "node:test";
import { Clinch, Verifier } from "clinch-finality";
import * as chain from "./chain.js";
import { binary, nodeFlags, run, startDevnet, startNode, until } from "./devnet.js";

const SLOTS_PER_TURN = 12;
const RANKING_PERIOD = 120;
const timeout = 600_000;
let devnet, api;

const accounts = (...nodes) => nodes.map((at) => devnet.nodes[at].account).sort();

before(async () => {
  devnet = await startDevnet(4);
  // Node 7 is never stopped.
  api = await chain.connect(devnet.nodes[7]);
  await chain.hasStarted(api);
});

after(async () => {
  await api?.disconnect();
  await devnet?.stop();
});

/** Returns the producers of the next schedule, once that has finalized a block. */
async function change(t, action) {
  const version = (await api.raw("dpos_schedule")).active.version + 1;
  let producers;
  const pause = await chain.longestPauseMs(api, async () => {
    await action();
    producers = await chain.scheduleOf(api, version);
    await chain.finalityGoesOn(api);
  });
  t.diagnostic(`the longest time between finalized blocks was ${pause} ms`);
  return producers;
}

async function lastHandoverWasMidTurn() {
  const last = await api.at(await api.rpc.chain.getBlockHash(await api.query.pbft.firstParent()));
  return (await last.query.aura.currentSlot()).toNumber() % SLOTS_PER_TURN !== SLOTS_PER_TURN - 1;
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
  let vote;
  assert.deepEqual(await change(t, async () => (vote = await chain.elect(api, next))), next);
  const voted = (await api.rpc.chain.getHeader(vote.status.asFinalized)).number.toNumber();
  const ranking = voted - (voted % RANKING_PERIOD) + RANKING_PERIOD;
  const events = await chain.eventsIn(api, "pbft", voted, await chain.finalizedNumber(api));
  assert.deepEqual([events.map(({ name }) => name), events[0].number], [["Proposed", "Pending", "HandedOver"], ranking]);
  const { proposed } = await api.raw("dpos_schedule", await api.raw("chain_getBlockHash", ranking));
  assert.deepEqual([proposed.version, proposed.producers.sort()], [1, next]);
  const { author } = await api.derive.chain.getHeader(await api.raw("chain_getBlockHash"));
  assert.ok(next.includes(author.toString()), "polkadot-js names the new authors");
});

test("one producer rotates its keys", { timeout }, async (t) => {
  const rotating = devnet.nodes[7];
  const producers = await change(t, () => chain.rotateKeys(api, rotating));
  const { role, voters } = await api.raw("pbft_status");
  assert.deepEqual([producers, role, voters.some(({ key }) => key === rotating.voterKey)], [accounts(4, 5, 6, 7), "voter", false]);
});

test("the set grows to five in the middle of a turn, and the newcomer and the new keys are needed", { timeout }, async (t) => {
  const next = accounts(0, 4, 5, 6, 7);
  for (;;) {
    assert.deepEqual(await change(t, () => chain.elect(api, next)), next);
    if (await lastHandoverWasMidTurn()) break;
    // It fell on a turn's last slot, and so would the next. Four empty slots move them off it.
    const frozen = devnet.nodes.map(({ pid }) => pid);
    frozen.forEach((pid) => process.kill(pid, "SIGSTOP"));
    const thaw = Date.now() + 2_000;
    await until("the slots have passed", () => Date.now() > thaw);
    frozen.forEach((pid) => process.kill(pid, "SIGCONT"));
    await chain.finalityGoesOn(api);
    await change(t, () => chain.elect(api, accounts(4, 5, 6, 7)));
  }
  assert.equal((await api.raw("pbft_status")).quorum, 4);
  process.kill(devnet.nodes[4].pid, "SIGKILL");
  await chain.finalityGoesOn(api);
});

test("a program verifies the latest block from the genesis voters alone, and so does the command", { timeout }, async () => {
  const clinch = new Clinch(api);
  const verifier = new Verifier(JSON.parse(await run(binary, ["export-voters", "--chain", devnet.chainSpec])));
  const { number, hash, epoch } = await clinch.finalizedHead();
  const block = await clinch.verifyBlock(verifier, number);
  assert.ok(epoch >= 3);
  assert.deepEqual([block.hash, verifier.voters.epoch], [hash, epoch]);
  assert.equal(block.stateRoot, (await api.rpc.chain.getHeader(hash)).stateRoot.toHex());
  await assert.rejects(clinch.verifyBlock(verifier, 1), { reason: "WrongEpoch" });
  await assert.rejects(clinch.proveHandovers(2, 1), /-32602/);

  const file = join(devnet.folder, "proof.json");
  const verify = (...flags) => run(binary, ["verify", "--chain", devnet.chainSpec, "--hash", hash, ...flags]);
  assert.match(await verify("--rpc", devnet.nodes[7].rpc, "--block", `${number}`, "--save", file), /is final/);
  const { handovers, proof } = JSON.parse(await readFile(file, "utf8"));
  await writeFile(file, JSON.stringify({ handovers: handovers.toSpliced(1, 1), proof }));
  await assert.rejects(verify("--file", file), { code: 1, stderr: /the hand-over that ends epoch 1 is skipped/ });
});

test("a fresh node syncs across the changes while one peer withholds their proofs", { timeout }, async (t) => {
  // That peer has imported the whole chain with no justification.
  const { number, hash, epoch } = await api.raw("pbft_finalizedHead");
  const [blocks, file] = [[], join(devnet.folder, "blocks.json")];
  for (let at = 1; at <= number; at++) {
    const { block } = await api.raw("chain_getBlock", await api.raw("chain_getBlockHash", at));
    blocks.push(JSON.stringify({ block, justifications: null }));
  }
  await writeFile(file, blocks.join(""));
  await run(binary, ["import-blocks", ...nodeFlags(devnet, "withholder"), file]);
  const withholder = await startNode(devnet, "withholder", ["--out-peers=0"]);
  const withholderApi = await chain.connect(withholder);
  const peer = `${withholder.address}/p2p/${await withholderApi.rpc.system.localPeerId()}`;
  const fresh = await startNode(devnet, "fresh", [`--reserved-nodes=${peer}`, "--reserved-only"]);
  const freshApi = await chain.connect(fresh);
  t.after(async () => {
    await Promise.all([withholderApi.disconnect(), freshApi.disconnect()]);
    await Promise.all([withholder.stop(), fresh.stop()]);
  });

  await until("it has the blocks", async () => (await freshApi.raw("chain_getBlockHash", number)) === hash);
  const unproved = await freshApi.raw("pbft_finalizedHead");
  assert.deepEqual([unproved.number, unproved.epoch], [0, 0]);

  await freshApi.rpc.system.addReservedPeer(devnet.nodes[7].p2p);
  await until("it has caught up", async () => (await chain.finalizedNumber(freshApi)) > number);
  assert.equal(await freshApi.raw("chain_getBlockHash", number), hash);
  assert.ok((await freshApi.raw("pbft_status")).epoch >= epoch);
});

test("a producer claims its pay", { timeout }, async () => {
  const { events } = await chain.send(api.tx.dpos.claimPay(), chain.pair(devnet.nodes[7].name));
  const paid = events.find(({ event }) => api.events.dpos.Paid.is(event));
  assert.ok(paid.event.data.amount.toBigInt() > 0n);
});
