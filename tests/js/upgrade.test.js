// Dead nodes are elected, and the runtime is upgraded twice while their schedule is pending.

import assert from "node:assert/strict";
import { readFile } from "node:fs/promises";
import { after, before, test } from "node:test";
import * as chain from "./chain.js";
import { runtimeOfVersion, startDevnet, until } from "./devnet.js";

const timeout = 400_000;
let devnet, api, first;

before(async () => {
  devnet = await startDevnet(2);
  api = await chain.connect(devnet.nodes[0]);
});

after(async () => {
  await api?.disconnect();
  await devnet?.stop();
});

async function upgrade(t, version, submit) {
  t.diagnostic(await chain.upgrade(api, version, submit));
  assert.notEqual((await api.raw("dpos_schedule")).pending, null);
}

test("the runtime is upgraded both ways while a schedule of dead nodes is pending", { timeout }, async (t) => {
  const elected = devnet.nodes.slice(2).map(({ account }) => account);
  await chain.areElectable(api, elected);
  devnet.nodes.slice(4).forEach(({ pid }) => process.kill(pid, "SIGKILL"));
  await chain.vote(api, elected);
  await until("it is pending", async () => (await api.raw("dpos_schedule")).pending !== null);

  // The patched runtimes still expect the first version in signatures, and calls made for one runtime are
  // not valid objects under the next. So all is prepared before the first upgrade.
  const { sudo, system } = api.tx;
  first = api.runtimeVersion.specVersion.toNumber();
  const [second, third] = [await runtimeOfVersion(first + 1), await runtimeOfVersion(first + 2)];
  const thirdHash = api.registry.hash(Buffer.from(third.slice(2), "hex"));
  await chain.send(sudo.sudo(system.authorizeUpgrade(thirdHash)), chain.pair("alice"));
  const apply = system.applyAuthorizedUpgrade(third).toHex();
  await upgrade(t, first + 1, () => sudo.sudo(system.setCode(second)).signAndSend(chain.pair("alice")));
  await upgrade(t, first + 2, () => api.raw("author_submitExtrinsic", apply));
});

test("that schedule lapses, and each node has compiled both runtimes ahead without a restart", { timeout }, async () => {
  await until("it lapses", async () => (await api.raw("dpos_schedule")).pending === null);
  await chain.finalityGoesOn(api);
  assert.equal((await api.raw("dpos_schedule")).active.version, 0);
  const both = new RegExp(`Compiled the next runtime, of spec version ${first + 1}[^]*of spec version ${first + 2}`);
  for (const { name, pid, log } of devnet.nodes.slice(0, 4)) {
    await until(`${name} logs ${both}`, async () => both.test(await readFile(log, "utf8")));
    assert.ok(process.kill(pid, 0));
  }
});
