// One producer's node is gone, and its account goes on saying that it is back.

import assert from "node:assert/strict";
import { test } from "node:test";
import * as chain from "../chain.js";
import { restart, startDevnet, until } from "../devnet.js";

test("resuming holds no seat, and a node that runs again regains it by itself", { timeout: 600_000 }, async (t) => {
  const devnet = await startDevnet(2);
  const api = await chain.connect(devnet.nodes[0]);
  const [gone, standby, restarted] = [devnet.nodes[3], devnet.nodes[4], []];
  t.after(async () => {
    await api.disconnect();
    await Promise.all(restarted.map((node) => node.stop()));
    await devnet.stop();
  });
  await chain.back(api, "eve", 500n, [standby]);

  process.kill(gone.pid, "SIGKILL");
  await until("it is refused", async () => {
    const { dispatchError } = await chain.submit(api.tx.dpos.resume(), chain.pair(gone.name));
    return dispatchError && api.errors.dpos.NodeNotSeen.is(dispatchError.asModule);
  });
  const others = [...devnet.nodes.slice(0, 3), standby].map(({ account }) => account);
  assert.deepEqual(await chain.scheduleOf(api, 1), others.sort());
  assert.equal(await chain.reason(api, gone.account), "absent");

  restarted.push(await restart(gone));
  assert.ok((await chain.scheduleOf(api, 2)).includes(gone.account));
});
