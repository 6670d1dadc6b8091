// Runtimes that fail their trial, and runtimes that pass it while a schedule of dead nodes is pending.

import assert from "node:assert/strict";
import { readFile } from "node:fs/promises";
import { after, before, test } from "node:test";
import * as chain from "./chain.js";
import { MISSING_IMPORT, runtimeOfVersion, startDevnet, until } from "./devnet.js";

const timeout = 400_000;
let devnet, api, first, events;

before(async () => {
  devnet = await startDevnet(2);
  api = await chain.connect(devnet.nodes[0]);
  first = api.runtimeVersion.specVersion.toNumber();
  events = await chain.recordEvents(api, "upgrade");
  await chain.hasStarted(api);
});

after(async () => {
  await api?.disconnect();
  await devnet?.stop();
});

const logs = ({ name, log }, pattern) => until(`${name} logs ${pattern}`, async () => pattern.test(await readFile(log, "utf8")));
const eventsNamed = (wanted) => events.filter(({ name }) => name === `upgrade.${wanted}`).map(({ data }) => data);

// This runtime names the slot's 500 ms as the version of the rules that it needs.
const SWAPPED = { UpgradeApi_node_rules: "AuraApi_slot_duration", AuraApi_slot_duration: "UpgradeApi_node_rules" };
const VALIDATE = "TaggedTransactionQueue_validate_transaction";
const broken = [
  ["imports a function that no node has", MISSING_IMPORT, "CannotCompile", "the code does not compile", /version_9/],
  ["needs a newer node", SWAPPED, "NodeTooOld", "the code needs a newer node", /needs version 500 of the rules/],
  ["cannot import a block", { Core_execute_block: "Core_execute_blocc" }, "BlockFailed", "the code's first blocks fail", /Core_execute_block has failed/],
  ["can take no transaction", { [VALIDATE]: VALIDATE.toUpperCase() }, "BlockFailed", "the code's first blocks fail", /validate_transaction has failed/],
];

for (const [fault, renamed, cause, text, detail] of broken) {
  test(`a runtime that ${fault} lapses with that cause, and the chain goes on`, { timeout }, async () => {
    const code = await runtimeOfVersion(first + 9, renamed);
    const hash = api.registry.hash(Buffer.from(code.slice(2), "hex"));
    await chain.send(api.tx.sudo.sudo(api.tx.system.setCode(code)), chain.pair("alice"));
    const lapse = () => eventsNamed("Lapsed").find(({ codeHash }) => codeHash.eq(hash));
    await until("it lapses", lapse);
    assert.equal(lapse().cause.type, cause);
    for (const node of devnet.nodes) await logs(node, new RegExp(`has lapsed: ${text}`));
    // The upgrade may lapse before the slowest producers have tried it.
    const producersLogs = () => Promise.all(devnet.nodes.slice(0, 4).map(({ log }) => readFile(log, "utf8")));
    await until(`a producer logs ${detail}`, async () => detail.test((await producersLogs()).join()));
    await chain.finalityGoesOn(api);
    assert.equal((await api.raw("state_getRuntimeVersion")).specVersion, first);
  });
}

test("an upgrade waits while a schedule of dead nodes is pending, and then the runtime is upgraded both ways", { timeout }, async (t) => {
  const elected = devnet.nodes.slice(2).map(({ account }) => account);
  await chain.areElectable(api, elected);
  devnet.nodes.slice(4).forEach(({ pid }) => process.kill(pid, "SIGKILL"));
  await chain.vote(api, elected);
  await until("it is pending", async () => (await api.raw("dpos_schedule")).pending !== null);

  // The patched runtimes still expect the first version in signatures, and calls made for one runtime are
  // not valid objects under the next. So all is prepared before the first upgrade.
  const { sudo, system } = api.tx;
  const [second, third] = [await runtimeOfVersion(first + 1), await runtimeOfVersion(first + 2)];
  const thirdHash = api.registry.hash(Buffer.from(third.slice(2), "hex"));
  await chain.send(sudo.sudo(system.authorizeUpgrade(thirdHash)), chain.pair("alice"));
  const apply = system.applyAuthorizedUpgrade(third).toHex();
  await chain.upgrade(api, first + 1, () => sudo.sudo(system.setCode(second)).signAndSend(chain.pair("alice")));
  const { active, pending } = await api.raw("dpos_schedule");
  assert.deepEqual([active.version, pending], [0, null]);
  t.diagnostic(await chain.upgrade(api, first + 2, () => api.raw("author_submitExtrinsic", apply)));
});

test("each node has tried both runtimes ahead, without a restart", { timeout }, async () => {
  await chain.finalityGoesOn(api);
  const passed = (version) => `Compiled the next runtime, of spec version ${version}[^]*has passed its trial`;
  for (const node of devnet.nodes.slice(0, 4)) {
    await logs(node, new RegExp(`${passed(first + 1)}[^]*${passed(first + 2)}`));
    assert.ok(process.kill(node.pid, 0));
  }
});
