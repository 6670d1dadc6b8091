// Candidates that are too weak, or dead, on a devnet of four producers and two standby nodes.

import assert from "node:assert/strict";
import { after, before, test } from "node:test";
import * as chain from "../chain.js";
import { startDevnet, until } from "../devnet.js";

const timeout = 600_000;
let devnet, api, events, producers, standbys;

before(async () => {
  devnet = await startDevnet(2);
  api = await chain.connect(devnet.nodes[0]);
  events = await chain.recordEvents(api, "pbft");
  [producers, standbys] = [devnet.nodes.slice(0, 4), devnet.nodes.slice(4)];
});

after(async () => {
  await api?.disconnect();
  await devnet?.stop();
});

test("with 21 seats, standbys of one token get none, so stopping them stops nothing", { timeout }, async () => {
  await chain.send(api.tx.sudo.sudo(api.tx.dpos.setScheduleSize(21)), chain.pair("alice"));
  await chain.nextRanking(api);
  assert.deepEqual(events, []);
  const ranking = await api.raw("dpos_candidates");
  const shown = ranking.map(({ prospect: { seated, nodeRules, reason } }) => [seated, nodeRules, reason?.code]);
  assert.deepEqual(shown, [...producers.map(() => [true, 4, undefined]), ...standbys.map(() => [false, 4, "tooFewVotes"])]);

  standbys.forEach(({ pid }) => process.kill(pid, "SIGKILL"));
  await chain.finalityGoesOn(api);
});

test("a large holder's dead candidates cost a producer's new keys one lapse", { timeout }, async () => {
  // Their last signs of life still hold, so they are proposed once.
  await chain.back(api, "charlie", 500_000n, standbys);
  await until("they are pending", async () => (await api.raw("dpos_schedule")).pending !== null);
  await chain.rotateKeys(api, devnet.nodes[0]);

  await until("it lapses", () => events.some(({ name }) => name === "pbft.Lapsed"));
  assert.deepEqual(await chain.scheduleOf(api, 1), producers.map(({ account }) => account).sort());
  assert.equal(events.filter(({ name }) => name === "pbft.Lapsed").length, 1);
  assert.ok((await api.raw("pbft_status")).voters.every(({ key }) => key !== devnet.nodes[0].voterKey));
  for (const { account } of standbys) assert.equal(await chain.reason(api, account), "waiting");
  await chain.finalityGoesOn(api);
});
