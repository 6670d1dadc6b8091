// A producer seals two blocks for one slot.

import assert from "node:assert/strict";
import { cp, readdir, readFile, rm } from "node:fs/promises";
import { join } from "node:path";
import { test } from "node:test";
import * as chain from "./chain.js";
import { startDevnet, startNode, until } from "./devnet.js";

/**
 * A second node would stand down. So it gets a copy of the producer's journal, and the node between the two is
 * frozen until both have sealed.
 */
async function sealTwice(devnet, api, offender, started) {
  const others = devnet.nodes.slice(0, 4).filter((node) => node !== offender);
  const [own, copy] = [offender.name, "twin"].map((name) => join(devnet.folder, name));
  const flags = ["--validator", "--force-authoring", `--keystore-path=${join(copy, "keystore")}`];
  flags.push("--reserved-only", `--reserved-nodes=${others[0].p2p}`);
  const startTwin = async () => {
    const twin = await startNode(devnet, "twin", flags);
    const twinApi = await chain.connect(twin);
    const stop = async () => (await twinApi.disconnect(), twin.stop());
    started.push({ stop });
    await chain.finalityGoesOn(twinApi);
    return { stop, head: async () => (await twinApi.raw("pbft_status")).head };
  };
  await (await startTwin()).stop();
  started.pop();

  const isItsTurn = async () => {
    const { author } = await api.derive.chain.getHeader(await api.rpc.chain.getBlockHash());
    return author?.toString() === offender.account;
  };
  await until("its turn begins", isItsTurn);
  await until("its turn ends", async () => !(await isItsTurn()));
  const journal = "chains/devnet/pbft";
  await rm(join(copy, journal), { recursive: true });
  await cp(join(own, journal), join(copy, journal), { recursive: true });
  const aura = (await readdir(join(own, "keystore"))).find((name) => name.startsWith("61757261"));
  await cp(join(own, "keystore", aura), join(copy, "keystore", aura));
  const twin = await startTwin();

  const signal = (nodes, name) => nodes.forEach(({ pid }) => process.kill(pid, name));
  signal(others, "SIGSTOP");
  try {
    const head = await twin.head();
    await until("both have sealed", async () => (await twin.head()) >= head + 2);
    signal([others[0]], "SIGCONT");
    await until("it is seen", async () => (await readFile(others[0].log, "utf8")).includes("has sealed two blocks"));
  } finally {
    signal(others, "SIGCONT");
  }
}

test("the double signer alone is slashed, once, and a standby takes its seat", { timeout: 600_000 }, async (t) => {
  const devnet = await startDevnet(1);
  const started = [devnet];
  t.after(async () => {
    for (const { stop } of started.reverse()) await stop();
  });
  const api = await chain.connect(devnet.nodes[0]);
  started.push({ stop: () => api.disconnect() });
  await chain.hasStarted(api);
  const events = await chain.recordEvents(api, "dpos");
  await chain.back(api, "eve", 500n, [devnet.nodes[4]]);
  const offender = devnet.nodes[3];
  await sealTwice(devnet, api, offender, started);

  await until("it is slashed", () => events.some(({ name }) => name === "dpos.Slashed"));
  const others = devnet.nodes.filter((node) => node !== offender).map(({ account }) => account);
  assert.deepEqual(await chain.scheduleOf(api, 1), others.sort());

  const bond = api.consts.dpos.bond.toBigInt();
  for (const node of devnet.nodes) {
    const candidate = (await api.query.dpos.candidates(node.account)).unwrap();
    const expected = node === offender ? ["Slashed", 0n] : ["Active", bond];
    assert.deepEqual([candidate.standing.type, candidate.bond.toBigInt()], expected, node.name);
  }

  // The newcomer's vote is needed now.
  process.kill(devnet.nodes[1].pid, "SIGKILL");
  await chain.finalityGoesOn(api);

  await t.test("with the old quorum down, a later proposal goes no further", async () => {
    process.kill(devnet.nodes[2].pid, "SIGKILL");
    await until("it is stalled", async () => (await api.raw("pbft_status")).stall !== null);
    const owner = api.createType("AccountId", devnet.nodes[0].account).toHex();
    const { keys, proof } = await api.raw("author_rotateKeysWithOwner", owner);
    await api.tx.dpos.setKeys(keys, proof).signAndSend(chain.pair("alice"));

    await until("it is proposed", async () => (await api.raw("dpos_schedule")).proposed !== null);
    const { head } = await api.raw("pbft_status");
    await until("two more turns pass", async () => (await api.raw("pbft_status")).head >= head + 24);
    const { active, pending, proposed } = await api.raw("dpos_schedule");
    assert.deepEqual([active.version, pending, proposed.version], [1, null, 2]);
  });
});
