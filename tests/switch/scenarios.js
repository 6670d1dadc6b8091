// The ways that a switch can go.

import assert from "node:assert/strict";
import { cp, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { Clinch, Verifier } from "clinch-finality";
import { run } from "../js/devnet.js";
import * as chain from "./chain.js";
import { newNetwork, until, untilAll } from "./nodes.js";

const { PLAIN_NODE, SWITCH_NODE, NEW_RUNTIME, REHEARSE, TRY_RUNTIME_WASM } = process.env;
const LONGEST_PAUSE_MS = 10_000;

const say = (text) => console.log(`${(performance.now() / 1000).toFixed(0).padStart(4)} s  ${text}`);

/** Alice to Dave, on the plain runtime. Each runs the program in its place. */
async function startChain(folder, programs) {
  const network = await newNetwork(folder, PLAIN_NODE);
  const validators = [];
  for (const name of ["alice", "bob", "charlie", "dave"]) validators.push(await network.add(name, `--${name}`));
  await Promise.all(validators.map((node, at) => node.start(programs[at], validators)));
  await chain.finalityGoesOn(validators);
  return { network, validators };
}

/** Also rehearses the migration, on the state that the first one has while it is down. */
async function updateOneAtATime(network, validators) {
  const state = join(network.folder, "state.json");
  for (const node of validators) {
    await node.stop();
    if (node === validators[0]) await writeFile(state, await run(PLAIN_NODE, ["export-state", ...node.database]));
    await node.start(SWITCH_NODE, validators);
    assert.equal((await chain.switchStatus(node)).stage, "absent");
    await chain.finalityGoesOn([node]);
    say(`${node.name} is updated, and finalizes by GRANDPA`);
  }
  say((await run(REHEARSE, [TRY_RUNTIME_WASM, state])).trim().split("\n").at(-1));
}

/** Resolves to the switch block's number. */
async function switchUnderLoad(api, validators) {
  let at, pauseMs;
  const sent = await chain.withTransfers(api, validators.slice(-2), async () => {
    pauseMs = await chain.longestPauseMs(validators, async () => {
      await chain.ask(api);
      await chain.switchBlock(api.node);
      await chain.finalityGoesOn(validators);
      at = await chain.switchBlock(api.node);
      await untilAll(validators, "has finalized by PBFT", async (node) => (await node.finalized()) > at + 2);
    });
  });
  say(`switched at #${at}: all ${sent} transfers are final, and finality paused for ${pauseMs} ms at most`);
  assert.ok(pauseMs < LONGEST_PAUSE_MS, "that pause is too long");
  return at;
}

/** Each has the switch block's proof, and so can serve newcomers. */
async function checkProofs(nodes, at, voters) {
  const proofs = await Promise.all(nodes.map((node) => node.call("pbft_proveSwitch")));
  for (const [index, node] of nodes.entries()) {
    assert.equal(proofs[index]?.voters.keys.length, voters, `${node.name} cannot prove the switch`);
    assert.equal(proofs[index].header, proofs[0].header);
    assert.equal((await chain.switchStatus(node)).switchedAt, at);
  }
}

/** A verifier that trusts the switch block's voters alone follows the hand-overs to this node's finalized block. */
async function verifyFromSwitch(api, at) {
  const clinch = new Clinch(api);
  assert.equal((await clinch.switchStatus()).switchedAt, at);
  const verifier = new Verifier((await clinch.proveSwitch()).voters);
  const { number, hash } = await clinch.finalizedHead();
  assert.equal((await clinch.verifyBlock(verifier, number)).hash, hash);
}

/** Resolves to the block that it has warped to, once it has the older ones too. */
async function checkWarp(warped, other) {
  const first = await other.hashAt(1);
  await until(`${warped.name} has the old blocks`, async () => warped.output.includes("Block history download is complete"));
  assert.ok(await warped.attempt("chain_getBlock", first));
  assert.ok(!(await warped.hasState(first)), "the warp has fallen back to a full sync");
  return Number(warped.output.match(/Warped to #(\d+)/)?.[1]);
}

/** It follows the chain, but GRANDPA's last block is the last that it finalizes. */
async function checkLeftBehind(plain, updated, at) {
  const target = await updated.finalized();
  assert.ok(target > at);
  await until(`${plain.name} has #${target}`, async () => (await plain.best()) >= target);
  await until(`${plain.name} has finalized the switch block`, async () => (await plain.finalized()) >= at);
  assert.equal(await plain.call("chain_getFinalizedHead"), await updated.hashAt(at));
  say(`${plain.name} was never updated: it has #${target}, and has finalized nothing past #${at}`);
}

/** Resolves to the node that has warped. */
async function joinAsNewcomers(network, validators, plain, at) {
  const [alice, bob] = validators;
  const [full, warped] = [await network.add("full", "--state-pruning=archive"), await network.add("ferdie", "--ferdie")];
  await Promise.all([
    full.start(SWITCH_NODE, [alice, bob, plain], ["--reserved-only"]),
    warped.start(SWITCH_NODE, [plain], ["--reserved-only", "--sync=warp"]),
  ]);
  await until("a peer that was never updated has led the warp to the switch block", () => warped.call("pbft_proveSwitch"));
  for (const { address } of [alice, bob]) await warped.call("system_addReservedPeer", address);
  await chain.finalityGoesOn([alice, full, warped]);
  await checkProofs([alice, full, warped], at, validators.length);

  const target = await checkWarp(warped, alice);
  assert.ok(target > at, "the warp has not crossed the switch");
  assert.ok(await full.hasState(await alice.hashAt(1)), "the full sync has not begun at genesis");
  await chain.beefyPasses([full, warped], target);
  say(`fresh nodes have reached the head by full sync, and by a warp to #${target}; both follow BEEFY`);
  await full.stop();
  return warped;
}

/** The whole way, from nodes that have none of our code to newcomers that vote. */
export async function smooth(folder) {
  const { network, validators } = await startChain(folder, Array(4).fill(PLAIN_NODE));
  const [alice, bob, charlie, dave] = validators;
  const plain = await network.add("plain");
  const pruned = await network.add("eve", "--eve", "--state-pruning=16", "--blocks-pruning=16");
  await Promise.all([plain.start(PLAIN_NODE, validators), chain.beefyPasses(validators, 0)]);
  say("four plain validators finalize by GRANDPA, and sign BEEFY commitments");

  await pruned.start(SWITCH_NODE, validators);
  await updateOneAtATime(network, validators);
  await chain.upgrade(validators, NEW_RUNTIME);
  const upgradedAt = await alice.finalized();
  const { stage, validators: seen } = await chain.switchStatus(alice);
  assert.deepEqual([stage, seen.map(({ key }) => key)], ["asleep", [null, null, null, null]]);
  say("the runtime is upgraded");

  await chain.withApi(alice, async (api) => {
    await Promise.all([chain.getReady(api, validators), chain.rotateKeys(api, pruned)]);
    await chain.beefyPasses([...validators, pruned], upgradedAt);
    say("all have new keys and are ready, and BEEFY goes on");

    const early = await network.add("early");
    await early.start(SWITCH_NODE, validators, ["--sync=warp"]);
    await checkWarp(early, alice);

    const at = await switchUnderLoad(api, validators);
    await chain.finalityGoesOn([early]);
    await checkProofs([...validators, early], at, 4);
    await early.stop();
    say("a node that warped before the switch has gone through it");

    const setId = (await api.query.grandpa.currentSetId()).toNumber();
    const stalledAt = await chain.asRoot(api, api.tx.grandpa.noteStalled(1, at));
    await chain.changeValidators(api, [alice, bob, charlie, pruned]);
    await chain.finalityGoesOn([...validators, pruned]);
    assert.ok((await alice.finalized()) > stalledAt + chain.SESSION_BLOCKS + 1);
    assert.deepEqual(await chain.grandpaSignals(alice, at), [at]);
    assert.equal((await api.query.grandpa.currentSetId()).toNumber(), setId);
    await chain.beefyPasses([...validators, pruned], at);
    say("eve has replaced dave, BEEFY goes on, and note_stalled has revived nothing");
    await Promise.all([verifyFromSwitch(api, at), checkLeftBehind(plain, alice, at)]);
    await dave.stop();

    const warped = await joinAsNewcomers(network, [alice, bob, charlie, pruned], plain, at);
    await checkLeftBehind(plain, alice, at);
    await plain.stop();
    await plain.start(SWITCH_NODE, [alice, bob]);
    await chain.finalityGoesOn([alice, plain]);
    say("plain is updated late, and has caught up");

    // The one that has warped can lead another across the switch.
    const second = await network.add("second");
    await second.start(SWITCH_NODE, [warped], ["--reserved-only", "--sync=warp"]);
    await warped.call("system_addReservedPeer", second.address);
    assert.ok((await checkWarp(second, alice)) > at);
    await Promise.all([plain.stop(), warped.stop(), second.stop()]);
    const last = [alice, bob, pruned, warped];
    await warped.start(SWITCH_NODE, last);
    await chain.rotateKeys(api, warped);
    await chain.changeValidators(api, last);

    await Promise.all([bob.stop(), charlie.stop()]);
    const needed = [alice, pruned, warped];
    await Promise.all([chain.finalityGoesOn(needed), chain.beefyPasses(needed, (await alice.best()) + 1)]);
    assert.ok(!(await pruned.hasState(await alice.hashAt(at))), "eve has not pruned the switch block");
    await checkProofs(needed, at, 4);
    say("PBFT and BEEFY go on where both need the votes of the pruned and the warped node");
  });
}

/** The chain that the last scenario has left asleep, if one has. */
let asleep;

/** A chain on which three validators are ready, and Dave is never updated. */
async function threeAreReady(folder) {
  if (asleep) return asleep;
  const { network, validators } = await startChain(folder, [SWITCH_NODE, SWITCH_NODE, SWITCH_NODE, PLAIN_NODE]);
  const ready = validators.slice(0, 3);
  await chain.upgrade(validators, NEW_RUNTIME);
  await chain.withApi(ready[0], (api) => chain.getReady(api, ready));
  say("three validators are ready, and dave is not updated");
  return (asleep = { network, validators, ready });
}

/** Root asks for all validators, and one is not ready. */
export async function unready(folder) {
  const { validators, ready } = await threeAreReady(folder);
  const [alice, , , dave] = validators;
  await chain.withApi(alice, async (api) => {
    const askedAt = await chain.ask(api);
    const { lapsesAt, validators: seen } = await until("only dave is missing", async () => {
      const status = await chain.switchStatus(alice);
      assert.deepEqual([status.stage, status.askedAt], ["asked", askedAt]);
      return status.validators.filter(({ missing }) => missing === null).length === ready.length && status;
    });
    assert.match(seen.find(({ id }) => id === chain.accountOf(dave)).missing, /no usable pbft key/);

    await untilAll(validators, "has finalized past the lapse", async (node) => (await node.finalized()) > lapsesAt);
    const events = await chain.eventsAt(api, await alice.hashAt(lapsesAt));
    assert.ok(events.some(({ name }) => name === "pbftSwitch.Lapsed"));
    assert.deepEqual(await chain.grandpaSignals(alice, askedAt), []);
    assert.equal((await chain.switchStatus(alice)).stage, "asleep");
    assert.equal(await new Clinch(api).proveSwitch(), null);
    say(`the request has lapsed at #${lapsesAt}, and GRANDPA goes on`);
  });
}

/** Root names the three that are ready. All are killed when the switch block comes, when it is final, and once more. */
export async function killed(folder) {
  const { network, validators, ready } = await threeAreReady(folder);
  const [alice, , , dave] = validators;
  asleep = undefined;
  const finals = [];
  const killAll = async (when, meanwhile = () => {}) => {
    const hashes = await Promise.all(validators.map((node) => node.call("chain_getFinalizedHead")));
    finals.push(...(await Promise.all(hashes.map(async (hash, at) => ({ hash, number: await validators[at].numberOf(hash) })))));
    await Promise.all(validators.map((node) => node.stop("SIGKILL")));
    say(`all are killed ${when}, having finalized ${finals.slice(-4).map(({ number }) => `#${number}`).join(", ")}`);
    await Promise.all(ready.map(({ name }) => meanwhile(join(network.folder, name, "chains/plain/paritydb"), join(network.folder, `${name}-db`))));
    await Promise.all(validators.map((node) => node.start(node.program, validators)));
  };

  await chain.withApi(alice, (api) => chain.ask(api, ready));
  await killAll(`with the switch block at #${await chain.switchBlock(alice)}`, (database, copy) => cp(database, copy, { recursive: true }));
  // A database may have lost its last blocks, so the switch block may be another now.
  await until("the switch block is final", async () => {
    const proofs = await Promise.all(ready.map((node) => node.call("pbft_proveSwitch")));
    return proofs.some(Boolean);
  });
  await killAll("as GRANDPA finalizes it");

  await untilAll(ready, "votes", async (node) => (await node.attempt("pbft_status"))?.role === "voter");
  await chain.finalityGoesOn(ready);
  await killAll("and their databases lose the switch", async (database, copy) => {
    await rm(database, { recursive: true });
    await cp(copy, database, { recursive: true });
  });
  await chain.finalityGoesOn(ready);
  const at = await chain.switchBlock(alice);
  await checkProofs(ready, at, ready.length);
  for (const node of ready) {
    for (const { hash, number } of finals) assert.equal(await node.hashAt(number), hash, `${node.name} has lost the final #${number}`);
  }
  await chain.beefyPasses(ready, at);
  say(`PBFT finalizes from #${at}, no final block is lost, and BEEFY goes on`);
  await checkLeftBehind(dave, alice, at);
}

/** Whether the next scenario goes on with the nodes that run. */
export const keepsNodes = () => asleep !== undefined;
