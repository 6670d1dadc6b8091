// The devnet as an application sees it: the real @polkadot/api, with no custom types.

import assert from "node:assert/strict";
import { after, before, test } from "node:test";
import { Keyring } from "@polkadot/api";
import { merkleizeMetadata } from "@polkadot-api/merkleize-metadata";
import { connect, finalizedNumber, hasStarted, pair, send } from "./chain.js";
import { startDevnet, until } from "./devnet.js";

const SLOTS_PER_TURN = 12;
const timeout = 240_000;
let devnet, api, lastApi;

before(async () => {
  devnet = await startDevnet();
  api = await connect(devnet.nodes[0], {});
  lastApi = await connect(devnet.nodes.at(-1));
  await hasStarted(api);
});

after(async () => {
  await api?.disconnect();
  await lastApi?.disconnect();
  await devnet?.stop();
});

test("a transfer is finalized, and another node shows it", { timeout }, async () => {
  const keyring = new Keyring({ type: "sr25519" });
  const [alice, newcomer] = ["//Alice", "//Newcomer"].map((uri) => keyring.addFromUri(uri));
  const amount = 5_000_000_000_000n;

  const result = await new Promise((resolve, reject) => {
    api.tx.balances
      .transferKeepAlive(newcomer.address, amount)
      .signAndSend(alice, (update) => (update.isFinalized || update.isError) && resolve(update))
      .catch(reject);
  });
  assert.ok(result.isFinalized, result.status.toString());
  assert.ok(result.events.some(({ event }) => api.events.system.ExtrinsicSuccess.is(event)));

  const hash = result.status.asFinalized;
  const number = (await api.rpc.chain.getHeader(hash)).number.toNumber();
  await until("the last node's finality", async () => (await finalizedNumber(lastApi)) >= number);
  assert.equal((await lastApi.rpc.chain.getBlockHash(number)).toHex(), hash.toHex());
  const account = await (await lastApi.at(hash)).query.system.account(newcomer.address);
  assert.equal(account.data.free.toBigInt(), amount);
});

test("transfers with the longest era that the manual names go through", { timeout }, async () => {
  for (let sent = 0; sent < 6; sent++) await send(api.tx.system.remark("x"), pair("ferdie"), { era: 4096 });
});

test("a transaction that is signed with the metadata hash goes through, and not with another", { timeout }, async () => {
  const metadata = (await api.call.metadata.metadataAtVersion(15)).unwrap().toHex();
  const { tokenSymbol, tokenDecimals } = await api.raw("system_properties");
  const digest = (symbol) => merkleizeMetadata(metadata, { decimals: tokenDecimals, tokenSymbol: symbol }).digest();
  const signing = (symbol) => ({ mode: 1, metadataHash: `0x${Buffer.from(digest(symbol)).toString("hex")}` });
  await send(api.tx.system.remark("cold"), pair("bob"), signing(tokenSymbol));
  await assert.rejects(send(api.tx.system.remark("cold"), pair("bob"), signing("OTHER")), /bad signature/);
});

test("producers take turns of twelve slots, in the schedule's order, and polkadot-js names them", { timeout }, async () => {
  const { producers } = await api.query.dpos.activeSchedule();
  assert.deepEqual(
    producers.map(({ account }) => account.toString()).sort(),
    devnet.nodes.map(({ account }) => account).sort(),
  );
  const rounds = 2 * SLOTS_PER_TURN * producers.length;

  // The author is whoever's key verifies the seal, whatever the chain's state says.
  const keyring = new Keyring({ type: "sr25519" });
  const pairs = producers.map((producer) => keyring.addFromAddress(producer.sessionKeys.aura));
  const blocksByTurn = new Map();
  // A busy machine can miss a slot in each of the first turns.
  const longestTurn = () => Math.max(...blocksByTurn.values());
  for (let number = 1; number <= rounds || longestTurn() < SLOTS_PER_TURN; number++) {
    await until(`block ${number} is final`, async () => (await finalizedNumber(api)) >= number);
    const header = await api.rpc.chain.getHeader(await api.rpc.chain.getBlockHash(number));
    const logs = [...header.digest.logs];
    const seal = logs.pop().asSeal[1];
    const unsealed = api.createType("Header", { ...header.toJSON(), digest: { logs } }).hash;
    const author = pairs.findIndex((pair) => pair.verify(unsealed, seal, pair.publicKey));

    const slot = api.createType("u64", logs[0].asPreRuntime[1].toU8a(true)).toNumber();
    const turn = Math.floor(slot / SLOTS_PER_TURN);
    assert.equal(author, turn % producers.length, `the author of block ${number}`);
    const shown = (await api.derive.chain.getHeader(header.hash)).author;
    assert.equal(shown?.toString(), producers[author].account.toString(), `what polkadot-js shows of block ${number}`);
    blocksByTurn.set(turn, (blocksByTurn.get(turn) ?? 0) + 1);
  }
  assert.ok(blocksByTurn.size >= 2 * producers.length);
  assert.equal(longestTurn(), SLOTS_PER_TURN);
});

test("the node has PBFT finality and no GRANDPA", { timeout }, async () => {
  const methods = (await api.rpc.rpc.methods()).methods.map(String);
  for (const method of ["pbft_finalizedHead", "pbft_status", "pbft_subscribeFinalizedHeads"]) {
    assert.ok(methods.includes(method), method);
  }
  assert.deepEqual(methods.filter((method) => method.startsWith("grandpa")), []);
  assert.equal(api.query.grandpa, undefined);
});
