// Dead nodes are elected, and the runtime is upgraded twice while their schedule is pending.

import assert from "node:assert/strict";
import { readFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { after, before, test } from "node:test";
import * as chain from "./chain.js";
import { binary, startDevnet, until } from "./devnet.js";

const timeout = 400_000;
let devnet, api;

before(async () => {
  devnet = await startDevnet(2);
  api = await chain.connect(devnet.nodes[0]);
});

after(async () => {
  await api?.disconnect();
  await devnet?.stop();
});

/** The node's own runtime, with another spec version in the section that nodes read it from. */
async function runtimeOfVersion(version) {
  const code = await readFile(join(dirname(binary), "wbuild/clinch-runtime/clinch_runtime.compact.wasm"));
  const names = Buffer.from("runtime_version\x18clinch\x18clinch");
  const at = code.indexOf(names);
  assert.notEqual(at, -1);
  code.writeUInt32LE(version, at + names.length + 4);
  return `0x${code.toString("hex")}`;
}

async function upgrade(t, version, submit) {
  const started = performance.now();
  const pause = await chain.longestPauseMs(api, async () => {
    await submit();
    const finalizedVersion = async () => {
      const { hash } = await api.raw("pbft_finalizedHead");
      return (await api.raw("state_getRuntimeVersion", (await api.raw("chain_getHeader", hash)).parentHash)).specVersion;
    };
    await until("the new runtime's first block is final", async () => (await finalizedVersion()) === version);
  });
  t.diagnostic(`${Math.round(performance.now() - started)} ms from submission; finality paused for ${pause} ms`);
  assert.notEqual((await api.raw("dpos_schedule")).pending, null);
}

test("the runtime is upgraded both ways while a schedule of dead nodes is pending", { timeout }, async (t) => {
  devnet.nodes.slice(4).forEach(({ pid }) => process.kill(pid, "SIGKILL"));
  await chain.elect(api, devnet.nodes.slice(2).map(({ account }) => account));
  await until("it is pending", async () => (await api.raw("dpos_schedule")).pending !== null);

  // The patched runtimes still expect version 1 in signatures, and calls made for one runtime are
  // not valid objects under the next. So all is prepared before the first upgrade.
  const { sudo, system } = api.tx;
  const [second, third] = [await runtimeOfVersion(2), await runtimeOfVersion(3)];
  const thirdHash = api.registry.hash(Buffer.from(third.slice(2), "hex"));
  await chain.send(sudo.sudo(system.authorizeUpgrade(thirdHash)), chain.pair("alice"));
  const apply = system.applyAuthorizedUpgrade(third).toHex();
  await upgrade(t, 2, () => sudo.sudo(system.setCode(second)).signAndSend(chain.pair("alice")));
  await upgrade(t, 3, () => api.raw("author_submitExtrinsic", apply));
});

test("that schedule lapses, and each node has compiled both runtimes ahead without a restart", { timeout }, async () => {
  await until("it lapses", async () => (await api.raw("dpos_schedule")).pending === null);
  await chain.finalityGoesOn(api);
  assert.equal((await api.raw("dpos_schedule")).active.version, 0);
  for (const { pid, log } of devnet.nodes.slice(0, 4)) {
    assert.ok(process.kill(pid, 0));
    assert.match(await readFile(log, "utf8"), /Compiled the next runtime, of spec version 2[^]*of spec version 3/);
  }
});
