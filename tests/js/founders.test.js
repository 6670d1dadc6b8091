// A chain from `new-spec` with four founders and empty seats. Each test builds on the last.

import assert from "node:assert/strict";
import { mkdtemp, readdir, readFile, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { after, before, test } from "node:test";
import * as chain from "./chain.js";
import { binary, run, startNode, until } from "./devnet.js";

const { UNIT } = chain;
const timeout = 300_000;
const founders = ["alice", "bob", "charlie", "dave"];
const [accounts, nodes] = [new Map(), new Map()];
let folder, api;

const account = (name) => accounts.get(name);
const keystore = (name) => join(folder, "keys", name, "keystore");
const unclaimed = async (name) => (await api.query.dpos.records(account(name))).unclaimed.toBigInt();
const isSeated = async (name) => (await api.raw("dpos_prospect", account(name))).seated;

async function start(name, flags = []) {
  const peers = [...nodes.values()].map(({ peer }) => `--reserved-nodes=${peer}`);
  const own = ["--validator", `--keystore-path=${keystore(name)}`, `--wasm-cache=${join(folder, "wasm")}`];
  const node = await startNode({ folder, chainSpec: join(folder, "spec.json") }, name, [...own, ...peers, ...flags]);
  const connection = await chain.connect(node);
  nodes.set(name, { ...node, api: connection, peer: `${node.address}/p2p/${await connection.rpc.system.localPeerId()}` });
  return connection;
}

async function stop(name) {
  const node = nodes.get(name);
  nodes.delete(name);
  await node.api.disconnect();
  await node.stop();
}

/** Registers the account with keys that this connection's node makes. */
async function register(name, connection) {
  const owner = api.createType("AccountId", account(name)).toHex();
  const { keys, proof } = await connection.raw("author_rotateKeysWithOwner", owner);
  await chain.send(api.tx.dpos.register(keys, proof, ""), chain.pair(name));
}

before(async () => {
  for (const name of [...founders, "eve", "ferdie"]) {
    const secret = `//${name[0].toUpperCase()}${name.slice(1)}`;
    accounts.set(name, JSON.parse(await run(binary, ["key", "inspect", secret, "--output-type=json"])).ss58Address);
  }
  folder = await mkdtemp(join(tmpdir(), "clinch-js-"));
  const flags = ["--id=founders", "--producer-balance=20000", `--balance=${account("eve")}=400000`];
  flags.push(`--balance=${account("ferdie")}=100`);
  for (const name of founders) {
    await run(binary, ["new-producer", join(folder, "keys", name), `--account=${account(name)}`]);
    flags.push(`--producer=${join(folder, "keys", name, "producer.json")}`);
  }
  const spec = JSON.parse(await run(binary, ["new-spec", ...flags]));
  Object.assign(spec.genesis.runtimeGenesis.patch.dpos, { rankingPeriod: 6, scheduleSize: 21 });
  await writeFile(join(folder, "spec.json"), JSON.stringify(spec));
  for (const name of founders) await start(name);
  api = nodes.get("alice").api;
  await chain.hasStarted(api);
});

after(async () => {
  await Promise.all([...nodes.keys()].map(stop));
  await rm(folder, { recursive: true });
});

test("a holder that has staked all that it has can unstake", { timeout }, async () => {
  const [holder, { dpos }] = [chain.pair("ferdie"), api.tx];
  const spendable = async () =>
    (await api.query.system.account(holder.address)).data.free.toBigInt() - api.consts.balances.existentialDeposit.toBigInt();
  const all = await spendable();
  const amount = all - (await dpos.stake(all).paymentInfo(holder)).partialFee.toBigInt() - UNIT / 100_000n;
  await chain.send(dpos.stake(amount), holder);
  assert.ok((await spendable()) < (await dpos.unstake(amount).paymentInfo(holder)).partialFee.toBigInt());

  await chain.send(dpos.unstake(amount), holder);
  const [unstaked] = (await api.query.dpos.unstaking(holder.address)).unwrap();
  assert.ok(amount - UNIT / 10n < unstaked.toBigInt() && unstaked.toBigInt() < amount);
});

test("a candidate with no node gets none of a young chain's pay", { timeout }, async () => {
  await register("eve", await start("eve"));
  await stop("eve");
  await chain.back(api, "eve", 50_000n, [{ account: account("eve") }]);
  const earned = await unclaimed("dave");
  await chain.nextRanking(api);
  assert.equal(await unclaimed("eve"), 0n);
  assert.ok((await unclaimed("dave")) > earned);
});

test("three founders govern beside an outsider, and the fourth returns with its one token", { timeout }, async () => {
  const { council, dpos, governance } = api.tx;
  await start("eve");
  await chain.back(api, "eve", 50_000n, [{ account: account("eve") }]);
  await until("the outsider has a seat", () => isSeated("eve"));
  // Absence would take minutes to do the same.
  await chain.send(dpos.vote([]), chain.pair("dave"));
  await until("the founder has lost its seat", async () => !(await isSeated("dave")));
  await chain.finalityGoesOn(api);

  const quorum = (await api.query.governance.quorum()).toNumber();
  assert.deepEqual([(await api.query.council.members()).length, quorum], [3, 3]);
  const motion = governance.enact(dpos.setScheduleSize(7));
  const [hash, length, { weight }] = [motion.method.hash, motion.method.encodedLength, await motion.paymentInfo(account("alice"))];
  await chain.send(council.propose(quorum, motion, length), chain.pair("alice"));
  await Promise.all(founders.slice(0, 3).map((name) => chain.send(council.vote(hash, 0, true), chain.pair(name))));
  await chain.send(council.close(hash, 0, weight, length), chain.pair("alice"));
  assert.equal((await api.query.dpos.scheduleSize()).toNumber(), 7);

  await chain.send(dpos.vote([account("dave")]), chain.pair("dave"));
  assert.notEqual(await chain.reason(api, account("dave")), "tooFewVotes");
  await until("it governs again", async () => (await api.raw("dpos_prospect", account("dave"))).governs);
});

test("the chain sees whose voter does not run", { timeout }, async () => {
  const nonVoters = async () => (await api.query.dpos.nonVoters()).map(({ who }) => who.toString()).sort();
  assert.deepEqual(await nonVoters(), []);
  await Promise.all(["bob", "charlie"].map(stop));
  // A key's file is named after its type in hex.
  const file = join(keystore("charlie"), (await readdir(keystore("charlie"))).find((it) => it.startsWith("70626674")));
  const key = await readFile(file);
  await rm(file);
  await start("bob", ["--no-grandpa"]);
  await start("charlie");
  await until("both have had a turn", async () => (await nonVoters()).length === 2);
  assert.deepEqual(await nonVoters(), ["bob", "charlie"].map(account).sort());

  await writeFile(file, key);
  await chain.finalityGoesOn(api);
  await until("its next block states it", async () => (await nonVoters()).join() === account("bob"));
});
