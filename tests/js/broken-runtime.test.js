// Root skips the trial of a runtime that no node can compile, and the operators bring the chain back.

import assert from "node:assert/strict";
import { readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { after, before, test } from "node:test";
import * as chain from "./chain.js";
import { binary, MISSING_IMPORT, nodeFlags, restart, run, runtimeOfVersion, startDevnet, until } from "./devnet.js";

const timeout = 300_000;
let devnet, api, version, lastBlock;
let restarted = [];

before(async () => {
  devnet = await startDevnet();
  api = await chain.connect(devnet.nodes[0]);
  version = api.runtimeVersion.specVersion.toNumber() + 1;
  await chain.hasStarted(api);
});

after(async () => {
  await api?.disconnect();
  await Promise.all(restarted.map((node) => node.stop()));
  await devnet?.stop();
});

test("code whose trial is skipped takes effect, although no node can run it", { timeout }, async () => {
  const { sudo, system, upgrade, utility } = api.tx;
  const code = await runtimeOfVersion(version, MISSING_IMPORT);
  const skip = upgrade.skipTrial(api.registry.hash(Buffer.from(code.slice(2), "hex")));
  const { events } = await chain.send(sudo.sudo(utility.batchAll([skip, system.setCode(code)])), chain.pair("alice"));
  lastBlock = events.find(({ event }) => api.events.upgrade.Scheduled.is(event)).event.data[0].toNumber();
  await api.disconnect();
  for (const { name, log } of devnet.nodes) {
    await until(`${name} has that block`, async () => (await readFile(log, "utf8")).includes(`Imported #${lastBlock} `));
  }
  await devnet.halt();
});

test("a node says why it cannot start, and its state and blocks can be exported", { timeout }, async () => {
  const [{ name, argv }] = devnet.nodes;
  await assert.rejects(run(argv[0], argv.slice(1), { timeout }), /cannot run the runtime of block #\d+.*codeSubstitutes.*version_9/s);
  const state = JSON.parse(await run(binary, ["export-state", ...nodeFlags(devnet, name)]));
  assert.ok(state.genesis.raw.top["0x3a636f6465"].includes(Buffer.from("version_9").toString("hex")));
  const blocks = await run(binary, ["export-blocks", `--from=${lastBlock}`, ...nodeFlags(devnet, name)]);
  assert.equal(Number(JSON.parse(blocks).block.header.number), lastBlock);
});

test("a voter can claim for a recovery", { timeout }, async () => {
  const { name } = devnet.nodes[3];
  const keystore = `--keystore-path=${join(devnet.folder, name, "keystore")}`;
  assert.match(JSON.parse(await run(binary, ["recovery", "claim", ...nodeFlags(devnet, name), keystore])).claim, /^0x/);
});

test("with a working runtime in codeSubstitutes, the other voters go on", { timeout }, async () => {
  const file = join(devnet.folder, "substituted.json");
  const substitutes = `"codeSubstitutes": { "${lastBlock}": "${await runtimeOfVersion(version)}" }`;
  await writeFile(file, (await readFile(devnet.chainSpec, "utf8")).replace(/"codeSubstitutes": ?\{\}/, substitutes));
  const withFile = (node) => ({ ...node, argv: node.argv.map((it) => (it === devnet.chainSpec ? file : it)) });
  restarted = await Promise.all(devnet.nodes.slice(0, 3).map((node) => restart(withFile(node))));
  api = await chain.connect(devnet.nodes[0]);
  await chain.finalityGoesOn(api);
  assert.ok((await chain.finalizedNumber(api)) > lastBlock);
});
