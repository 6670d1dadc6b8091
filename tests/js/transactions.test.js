// Transactions that try to stop the chain, or to take its blocks.

import assert from "node:assert/strict";
import { after, before, test } from "node:test";
import { compactAddLength, compactToU8a, u8aToHex } from "@polkadot/util";
import * as chain from "./chain.js";
import { startDevnet, until } from "./devnet.js";

const timeout = 300_000;
const MS = 1_000_000_000n;
let devnet, api;

before(async () => {
  devnet = await startDevnet();
  api = await chain.connect(devnet.nodes[0]);
  await chain.hasStarted(api);
});

after(async () => {
  await api?.disconnect();
  await devnet?.stop();
});

const bytes = (...parts) => Buffer.concat(parts.map((it) => Buffer.from(it)));

/** Signs and sends the encoded call of an account that has sent nothing. polkadot-js would take minutes to build it. */
function submitBytes(call, signer) {
  const { specVersion, transactionVersion } = api.runtimeVersion;
  // Immortal, nonce 0, no tip, and no check of the metadata.
  const extensions = [0, 0, 0, 0];
  const payload = bytes(call, extensions, specVersion.toU8a(), transactionVersion.toU8a(), api.genesisHash, api.genesisHash, [0]);
  const signature = signer.sign(api.registry.hash(payload), { withType: true });
  return api.raw("author_submitExtrinsic", u8aToHex(compactAddLength(bytes([0x84, 0], signer.publicKey, signature, extensions, call))));
}

/** A million empty keys for `killStorage`, whose weight a wrapper names as 0, with this many more wrappers on each side. */
function understatedKeys(depth, keys = 1_000_000) {
  const { multisig, sudo, system, utility } = api.tx;
  const wrappers = (call, ...fields) => bytes(...Array(depth).fill(bytes(call.callIndex, fields)));
  const inner = bytes(wrappers(multisig.asMultiThreshold1, 0), system.killStorage.callIndex, compactToU8a(keys), Buffer.alloc(keys));
  return bytes(wrappers(utility.asDerivative, 0, 0), sudo.sudoUncheckedWeight.callIndex, inner, [0, 0]);
}

test("a call that is too deep or has too many fields is refused, and a smaller one pays for its fields", { timeout }, async () => {
  const eve = chain.pair("eve");
  for (const call of [understatedKeys(120), understatedKeys(120, 1_000), understatedKeys(0)]) {
    await assert.rejects(submitBytes(call, eve), /would exhaust the block limits/);
  }
  await submitBytes(understatedKeys(2, 50_000), eve);
  await until("it is in a block", async () => (await api.query.system.account(eve.address)).nonce.eq(1));
  await chain.finalityGoesOn(api);
});

test("failing calls with a large weight bound raise the fees, and a transfer passes them", { timeout }, async () => {
  const [ferdie, flood] = [chain.pair("ferdie"), 40];
  const close = (ms) => api.tx.council.close(api.genesisHash, 0, { refTime: ms * MS, proofSize: 0 }, 0);
  const multiplier = async () => (await api.query.transactionPayment.nextFeeMultiplier()).toBigInt();
  const included = async () => (await api.query.system.account(ferdie.address)).nonce.toNumber();
  await assert.rejects(close(200n).signAndSend(ferdie), /would exhaust the block limits/);

  await Promise.all(Array.from({ length: flood }, (_, nonce) => close(90n).signAndSend(ferdie, { nonce })));
  await until("they fill blocks", async () => (await included()) > 0);
  const before = await multiplier();
  await chain.send(api.tx.balances.transferKeepAlive(ferdie.address, chain.UNIT), chain.pair("bob"));
  assert.ok((await included()) < flood, "the transfer has waited for them all");
  await until("most are in blocks", async () => (await included()) >= flood / 2);
  assert.ok((await multiplier()) > before);
});
