// One producer's node makes blocks, and does not vote.

import assert from "node:assert/strict";
import { test } from "node:test";
import * as chain from "../chain.js";
import { restart, startDevnet, until } from "../devnet.js";

test("a producer under --no-grandpa loses its seat, and regains it once it votes", { timeout: 600_000 }, async (t) => {
  const devnet = await startDevnet(1);
  const api = await chain.connect(devnet.nodes[0]);
  const [idle, standby] = devnet.nodes.slice(3);
  let restarted;
  t.after(async () => {
    await api.disconnect();
    await restarted?.stop();
    await devnet.stop();
  });
  await chain.hasStarted(api);
  await chain.back(api, "eve", 500n, [standby]);

  const own = await chain.connect(idle);
  process.kill(idle.pid, "SIGKILL");
  await until("it is gone", () => !own.isConnected);
  await own.disconnect();
  restarted = await restart({ ...idle, argv: [...idle.argv, "--no-grandpa"] });
  await until("it has lost its seat", async () => !(await api.raw("dpos_prospect", idle.account)).seated);
  const { reason } = await api.raw("dpos_prospect", idle.account);
  assert.equal(reason.code, "absent");
  assert.match(reason.message, /voter runs/);

  await restarted.stop();
  restarted = await restart(idle);
  await until("it has its seat again", async () => (await api.raw("dpos_prospect", idle.account)).seated);
  await until("its block states that it votes", async () => (await api.query.dpos.statementsOwed.keys()).length === 0);
});
