// A runtime is far more than a block of 100 ms is meant to hold.

import assert from "node:assert/strict";
import { test } from "node:test";
import * as chain from "./chain.js";
import { runtimeOfVersion, startDevnet } from "./devnet.js";

test("the runtime of a chain with slots of 100 ms is upgraded, and keeps them", { timeout: 400_000 }, async (t) => {
  const devnet = await startDevnet(0, { slotMs: 100 });
  const api = await chain.connect(devnet.nodes[0]);
  t.after(async () => {
    await api.disconnect();
    await devnet.stop();
  });
  const version = api.runtimeVersion.specVersion.toNumber() + 1;
  const call = api.tx.sudo.sudo(api.tx.system.setCode(await runtimeOfVersion(version)));
  t.diagnostic(await chain.upgrade(api, version, () => call.signAndSend(chain.pair("alice"))));
  await chain.finalityGoesOn(api);
  assert.equal(await api.raw("state_call", "AuraApi_slot_duration", "0x"), "0x6400000000000000");
});
