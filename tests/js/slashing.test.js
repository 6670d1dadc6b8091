// Two nodes run with one producer's keys.

import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import * as chain from "./chain.js";
import { startDevnet, startNode, until } from "./devnet.js";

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
  const peers = offender.argv.filter((flag) => flag.startsWith("--reserved-nodes"));
  const keys = `--keystore-path=${join(devnet.folder, offender.name, "keystore")}`;
  started.push(await startNode(devnet, "twin", ["--validator", keys, ...peers]));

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
