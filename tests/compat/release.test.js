// A chain that the release has made, through the change to today's node and runtime. Each test builds
// on the last. `make compat` builds the release, and names its folder in CLINCH_RELEASE.

import assert from "node:assert/strict";
import { readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { after, before, test } from "node:test";
import { pathToFileURL } from "node:url";
import * as chain from "../js/chain.js";
import { binary, inRepository, restart, run, startDevnet, until } from "../js/devnet.js";

const timeout = 900_000;
const released = join(process.env.CLINCH_RELEASE, "clinch");
const oldPackage = await import(pathToFileURL(join(process.env.CLINCH_RELEASE, "js/index.js")));
let devnet, api, savedProof;
const replaced = new Map();

const accounts = (...nodes) => nodes.map((at) => devnet.nodes[at].account).sort();
const verify = (program, ...flags) => run(program, ["verify", "--chain", devnet.chainSpec, ...flags]);

function isRunning(pid) {
  try {
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}

async function change(action) {
  const version = (await api.raw("dpos_schedule")).active.version + 1;
  await action();
  const producers = await chain.scheduleOf(api, version);
  await chain.finalityGoesOn(api);
  return producers;
}

/** Kills the node, so that its database may be behind its journal, and starts today's in its place. */
async function replace(at, whileStopped = () => {}) {
  const node = devnet.nodes[at];
  process.kill(node.pid, "SIGKILL");
  await until("it is gone", () => !isRunning(node.pid));
  await whileStopped(node);
  replaced.set(at, await restart(node, binary));
  const own = await chain.connect(node);
  await chain.finalityGoesOn(own);
  await until("it has its part again", async () => {
    const { role, voters } = await own.raw("pbft_status");
    return role === (voters.some(({ key }) => key === node.voterKey) ? "voter" : "observer");
  });
  assert.equal(await own.raw("chain_getBlockHash", 1), await api.raw("chain_getBlockHash", 1));
  await own.disconnect();
  assert.doesNotMatch(await readFile(node.log, "utf8"), /journal is missing or behind|is corrupt/);
}

/** The release's verifiers follow every hand-over up to the latest block, with today's node's proofs. */
async function releasedVerifiersAccept() {
  assert.match(await verify(released, "--rpc", devnet.nodes[0].rpc), /is final/);
  const today = await chain.connect(devnet.nodes[0], { rpc: oldPackage.rpc });
  const [clinch, voters] = [new oldPackage.Clinch(today), await run(released, ["export-voters", "--chain", devnet.chainSpec])];
  const [verifier, { number, hash, epoch }] = [new oldPackage.Verifier(JSON.parse(voters)), await clinch.finalizedHead()];
  assert.deepEqual([(await clinch.verifyBlock(verifier, number)).hash, verifier.voters.epoch], [hash, epoch]);
  assert.equal((await clinch.candidates()).length, 6);
  await today.disconnect();
}

before(async () => {
  devnet = await startDevnet(2, { program: released });
  // Node 5 is the last to run the release.
  api = await chain.connect(devnet.nodes[5]);
});

after(async () => {
  await api?.disconnect();
  await Promise.all([...replaced.values()].map((node) => node.stop()));
  await devnet?.stop();
});

function claim({ name }) {
  const folder = join(devnet.folder, name);
  return run(binary, ["recovery", "claim", "--chain", devnet.chainSpec, "-d", folder, "--keystore-path", join(folder, "keystore")]);
}

test("the release changes its producers, and saves a proof that today's node verifies", { timeout }, async () => {
  assert.equal(api.runtimeVersion.specVersion.toNumber(), 1);
  assert.deepEqual(await change(() => chain.vote(api, accounts(0, 1, 2, 4))), accounts(0, 1, 2, 4));
  savedProof = join(devnet.folder, "proof.json");
  await verify(released, "--rpc", devnet.nodes[5].rpc, "--save", savedProof);
  assert.match(await verify(binary, "--file", savedProof), /is final/);
});

test("today's node opens the release's specifications", { timeout }, async () => {
  const [keys, spec] = [join(devnet.folder, "keys"), join(devnet.folder, "own.json")];
  await run(released, ["new-producer", keys]);
  await writeFile(spec, await run(released, ["new-spec", "--id=own", `--producer=${keys}/producer.json`, "--producer-balance=20000"]));
  for (const file of [spec, devnet.chainSpec]) {
    const [old, now] = await Promise.all([released, binary].map((it) => run(it, ["export-voters", "--chain", file])));
    assert.equal(now, old);
  }
});

test("two released voters and two of today's finalize together, and through a hand-over", { timeout }, async () => {
  for (const at of [0, 1]) await replace(at);
  assert.deepEqual(await change(() => chain.vote(api, accounts(0, 1, 2, 3))), accounts(0, 1, 2, 3));
  await releasedVerifiersAccept();

  const today = await chain.connect(devnet.nodes[0]);
  assert.equal((await today.raw("dpos_candidates"))[0].prospect, null);
  await assert.rejects(today.raw("dpos_prospect", devnet.nodes[0].account), /9004/);
  await today.disconnect();
});

test("the other voters are replaced, and today's migrations pass try-runtime on their state", { timeout }, async (t) => {
  await replace(2);
  await replace(3, async (node) => {
    const state = join(devnet.folder, "state.json");
    await writeFile(state, await run(binary, ["export-state", "--chain", devnet.chainSpec, "--base-path", join(devnet.folder, node.name)]));
    const verdict = await run(inRepository("scripts/try-runtime"), [state]);
    assert.match(verdict, /from spec version 1 /);
    t.diagnostic(verdict.trim());

    const producer = `--producer=${join(devnet.folder, "keys")}/producer.json`;
    const copy = join(devnet.folder, "copy.json");
    await writeFile(copy, await run(binary, ["new-spec", "--id=copy", `--state=${state}`, producer, "--producer-balance=20000"]));
    assert.equal(JSON.parse(await run(binary, ["export-voters", "--chain", copy])).keys.length, 1);
    await assert.rejects(claim(node), /too old to go through a recovery/);
  });
  await replace(4);
});

test("the runtime is upgraded, and the producers that were seated govern at once", { timeout }, async () => {
  const file = join(devnet.folder, "runtime.wasm");
  await run(binary, ["runtime", "--out", file]);
  const setCode = api.tx.system.setCode(`0x${(await readFile(file)).toString("hex")}`);
  await chain.send(api.tx.sudo.sudo(setCode), chain.pair("alice"));
  await until("the new runtime runs", async () => (await api.raw("state_getRuntimeVersion")).specVersion > 1);
  await chain.finalityGoesOn(api);
  await api.disconnect();
  api = await chain.connect(devnet.nodes[5]);

  const { shareOfIssuance, turnout, standingBlocks } = (await api.query.dpos.electionRules()).toJSON();
  assert.deepEqual([shareOfIssuance, turnout, standingBlocks], [0, 0, 518_400]);
  assert.deepEqual((await api.query.council.members()).toJSON().sort(), accounts(0, 1, 2, 3));
  assert.ok(accounts(0, 1, 2, 3).includes((await api.derive.chain.getHeader(await api.raw("chain_getBlockHash"))).author.toString()));
});

test("a released node wins a seat under the new rules, and its votes count", { timeout }, async () => {
  assert.deepEqual(await change(() => chain.elect(api, accounts(0, 1, 2, 5))), accounts(0, 1, 2, 5));
  const today = await chain.connect(devnet.nodes[0]);
  const prospects = await Promise.all([0, 5].map((at) => today.raw("dpos_prospect", devnet.nodes[at].account)));
  await today.disconnect();
  assert.deepEqual(prospects.map(({ governs, nodeRules }) => [governs, nodeRules]), [[true, 3], [false, 1]]);
  await replaced.get(2).stop();
  await chain.finalityGoesOn(api);
  await releasedVerifiersAccept();
  replaced.set(2, await restart(devnet.nodes[2], binary));
});

test("a released voter takes new parameters, and early prepares wait until it is replaced", { timeout }, async () => {
  const sudo = (call) => chain.send(api.tx.sudo.sudo(call), chain.pair("alice"));
  await sudo(api.tx.pbft.prepareEarly());
  const parameters = { ...(await api.query.pbft.settings()).toJSON(), batchMax: 64, checkpointPeriod: 50 };
  await change(() => sudo(api.tx.pbft.setParameters(parameters)));
  assert.deepEqual((await api.query.pbft.settings()).toJSON(), parameters);
  assert.ok((await api.query.pbft.earlyPrepares()).isAsked);
  await releasedVerifiersAccept();

  await api.disconnect();
  api = await chain.connect(devnet.nodes[0]);
  await replace(5);
  await until("early prepares are on", async () => (await api.query.pbft.earlyPrepares()).isOn);
  await chain.finalityGoesOn(api);
  await releasedVerifiersAccept();
});

test("today's devnet command resumes the release's folder", { timeout }, async () => {
  const { number, hash } = await api.raw("pbft_finalizedHead");
  await api.disconnect();
  await Promise.all([...replaced.values()].map((node) => node.stop()));
  await devnet.halt();
  devnet = await startDevnet(2, { folder: devnet.folder });
  api = await chain.connect(devnet.nodes[5]);
  await chain.finalityGoesOn(api);
  assert.equal(await api.raw("chain_getBlockHash", number), hash);
  assert.match(await verify(binary, "--rpc", devnet.nodes[5].rpc, "--block", "1"), /is final/);
});

test("a released node follows no recovery, says why, and cannot vote with today's journal", { timeout }, async () => {
  await api.disconnect();
  await devnet.halt();
  const [survivors, spec] = [devnet.nodes.slice(0, 2), join(devnet.folder, "recovered.json")];
  const claims = survivors.map(({ name }) => join(devnet.folder, `${name}.claim`));
  for (const [at, node] of survivors.entries()) await writeFile(claims[at], await claim(node));
  await assert.rejects(run(released, survivors[0].argv.slice(1), { timeout: 120_000 }), /has format version 3/);

  await writeFile(spec, await run(binary, ["recovery", "spec", "--chain", devnet.chainSpec, "--claim", ...claims]));
  replaced.set(5, await restart(devnet.nodes[5], released));
  for (const [at, node] of survivors.entries()) {
    replaced.set(at, await restart({ ...node, argv: node.argv.map((it) => (it === devnet.chainSpec ? spec : it)) }));
  }
  api = await chain.connect(survivors[0]);
  await chain.finalityGoesOn(api);
  await until("it says why", async () => (await readFile(devnet.nodes[5].log, "utf8")).includes("A block announces a recovery"));
  const outsider = await chain.connect(devnet.nodes[5]);
  assert.ok((await outsider.raw("pbft_status")).epoch < 10_000_000);
  await outsider.disconnect();
});
