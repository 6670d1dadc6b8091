// Half of the producers go down and come back, while two standby nodes run.

import assert from "node:assert/strict";
import { test } from "node:test";
import * as chain from "../chain.js";
import { restart, startDevnet, until } from "../devnet.js";

test("two producers that are down for 150 s keep their seats", { timeout: 600_000 }, async (t) => {
  const devnet = await startDevnet(2);
  const api = await chain.connect(devnet.nodes[0]);
  const events = await chain.recordEvents(api, "dpos");
  const [down, restarted] = [devnet.nodes.slice(2, 4), []];
  t.after(async () => {
    await api.disconnect();
    await Promise.all(restarted.map((node) => node.stop()));
    await devnet.stop();
  });
  // The standbys could take a seat that fell vacant.
  await chain.back(api, "eve", 500n, devnet.nodes.slice(4));

  down.forEach(({ pid }) => process.kill(pid, "SIGKILL"));
  const slot = async () => (await api.query.aura.currentSlot()).toNumber();
  const end = (await slot()) + 300;
  await until("300 slots have passed", async () => (await slot()) >= end);
  for (const node of down) restarted.push(await restart(node));
  await chain.nextRanking(api);

  const { active, pending, proposed } = await api.raw("dpos_schedule");
  assert.deepEqual([active.version, pending, proposed], [0, null, null]);
  assert.deepEqual(events.filter(({ name }) => name === "dpos.Absent"), []);
  assert.deepEqual([await chain.reason(api, down[0].account), await chain.reason(api, devnet.nodes[4].account)], [null, "outvoted"]);
});
