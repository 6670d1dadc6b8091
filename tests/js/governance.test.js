// A chain with no sudo key, which its producers upgrade.

import assert from "node:assert/strict";
import { readFile } from "node:fs/promises";
import { homedir } from "node:os";
import { join } from "node:path";
import { after, before, test } from "node:test";
import * as chain from "./chain.js";
import { binary, inRepository, run, runtimeOfVersion, startDevnet, until } from "./devnet.js";

const timeout = 300_000;
let devnet, api;

before(async () => {
  devnet = await startDevnet();
  api = await chain.connect(devnet.nodes[0]);
});

after(async () => {
  await api?.disconnect();
  await devnet?.stop();
});

test("one command prints the hash of the chain's code, which names no folder of this machine", { timeout }, async () => {
  const file = join(devnet.folder, "runtime.wasm");
  const printed = (await run(binary, ["runtime", "--out", file])).trim();
  assert.deepEqual([printed, printed], [await api.raw("state_getStorageHash", "0x3a636f6465"), api.registry.hash(await readFile(file)).toHex()]);

  const code = Buffer.from((await runtimeOfVersion(1)).slice(2), "hex");
  assert.ok(code.includes("frame-support-"), "panic messages name their files");
  const cargo = process.env.CARGO_HOME ?? join(homedir(), ".cargo");
  for (const place of [inRepository(""), cargo, "/registry/src/", "/rustlib/", "/wbuild/"]) assert.ok(!code.includes(place), place);
});

test("three of four producers upgrade the runtime, one of them through a proxy", { timeout }, async () => {
  const { council, governance, proxy, sudo, system } = api.tx;
  const [alice, bob, charlie, ferdie] = ["alice", "bob", "charlie", "ferdie"].map(chain.pair);
  await chain.hasStarted(api);
  await chain.send(sudo.removeKey(), alice);
  assert.ok((await api.query.sudo.key()).isNone);
  await chain.send(proxy.addProxy(ferdie.address, "Governance", 0), charlie);

  const version = api.runtimeVersion.specVersion.toNumber() + 1;
  const code = await runtimeOfVersion(version);
  const motion = governance.enact(system.authorizeUpgrade(api.registry.hash(Buffer.from(code.slice(2), "hex"))));
  const [hash, length, { weight }] = [motion.method.hash, motion.method.encodedLength, await motion.paymentInfo(alice)];
  const index = await api.query.council.proposalCount();
  await chain.send(council.propose(await api.query.governance.quorum(), motion, length), alice);
  for (const producer of [alice, bob]) await chain.send(council.vote(hash, index, true), producer);
  const close = () => council.close(hash, index, weight, length);
  assert.ok(api.errors.council.TooEarly.is((await chain.submit(close(), ferdie)).dispatchError.asModule));

  await chain.send(proxy.proxy(charlie.address, null, council.vote(hash, index, true)), ferdie);
  const { events } = await chain.send(close(), ferdie);
  assert.ok(events.find(({ event }) => api.events.governance.Enacted.is(event)).event.data.result.isOk);
  await api.raw("author_submitExtrinsic", system.applyAuthorizedUpgrade(code).toHex());
  await until("the new runtime runs", async () => (await api.raw("state_getRuntimeVersion")).specVersion === version);
  await chain.finalityGoesOn(api);
});
