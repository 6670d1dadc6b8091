// The npm package: its verifier against the cases that the Rust one is held to, and its tarball.

import assert from "node:assert/strict";
import { mkdtemp, readFile, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { test } from "node:test";
import { Clinch, ProofError, Verifier } from "clinch-finality";
import { inRepository, run } from "./devnet.js";

const vectors = JSON.parse(await readFile(inRepository("pallets/primitives/tests/vectors.json"), "utf8"));
const [good] = vectors.cases;

function after(handovers) {
  const verifier = new Verifier(vectors.voters);
  handovers.forEach((handover) => verifier.follow(handover));
  return verifier;
}

for (const { name, handovers, proof, verdict } of vectors.cases) {
  test(`${name}: ${verdict.reason ?? "final"}`, () => {
    if (verdict.block) assert.deepEqual(after(handovers).verify(proof), verdict.block);
    else assert.throws(() => after(handovers).verify(proof), verdict);
  });
}

test("a change in any byte is refused, and always with a reason", () => {
  const [verifier, bytes] = [after(good.handovers), Buffer.from(good.proof.slice(2), "hex")];
  for (let at = 0; at < bytes.length; at++) {
    const changed = Uint8Array.from(bytes);
    changed[at] ^= 1 << (at % 8);
    assert.throws(() => verifier.verify(changed), ProofError, `byte ${at}`);
  }
  for (const wrong of ["0x0", "0xzz", "proof", null, 7]) assert.throws(() => verifier.verify(wrong), { reason: "Malformed" });
});

test("a verifier resumes from the voters that it had got to, and takes no mistyped key", () => {
  assert.deepEqual(new Verifier(after(good.handovers).voters).verify(good.proof), good.verdict.block);
  const [key] = vectors.voters.keys;
  const mistyped = `${key.slice(0, 9)}${key[9] === "a" ? "b" : "a"}${key.slice(10)}`;
  assert.throws(() => new Verifier({ ...vectors.voters, keys: [mistyped] }), /is not a key/);
  assert.throws(() => new Verifier({}), /export-voters/);
});

test("a node cannot pass one block's proof off as another's", async () => {
  const pbft = { proveFinality: { raw: () => good.proof }, proveHandovers: { raw: () => ({ proofs: good.handovers }) } };
  const clinch = new Clinch({ rpc: { pbft } });
  assert.deepEqual(await clinch.verifyBlock(after([]), 63), good.verdict.block);
  await assert.rejects(clinch.verifyBlock(after([]), 64), { reason: "WrongBlock" });
  await assert.rejects(clinch.status(), /there is no pbft_status/);
});

test("a recovery is crossed only with its record, which also overrules the old voters", async () => {
  const serving = (proof) => new Clinch({ rpc: { pbft: { proveFinality: { raw: () => proof }, proveHandovers: { raw: () => ({ proofs: [] }) } } } });
  // The epoch follows the version, the two kinds and the genesis hash.
  const beyond = Buffer.from(good.proof.slice(2), "hex");
  beyond.writeUInt32LE(10_000_003, 35);
  const unknown = { reason: "UnknownRecovery", message: /the recovery that began epoch 10000000,/ };
  assert.throws(() => after([]).verify(beyond), unknown);
  assert.throws(() => after([]).follow(beyond), unknown);
  await assert.rejects(serving(beyond).verifyBlock(after([]), 63), unknown);

  const { genesis, epoch, keys } = after(good.handovers).voters;
  const { block } = good.verdict;
  const record = { genesis, epoch, voters: keys, base: { number: 6, hash: genesis }, ancestors: [] };
  const verify = (...records) => serving(good.proof).verifyBlock(after([]), 63, records);
  assert.deepEqual(await verify(record), block);
  await assert.rejects(verify({ ...record, genesis: block.hash }), { reason: "WrongChain" });
  const later = (number, hash, ...ancestors) => ({ ...record, epoch: 10_000_000, base: { number, hash }, ancestors });
  assert.deepEqual(await verify(record, later(64, genesis, block.hash)), block);
  for (const rival of [later(62, genesis), later(63, genesis), later(64, genesis, genesis)]) {
    await assert.rejects(verify(record, rival), { reason: "Overruled" });
  }
});

test("the tarball installs elsewhere, type-checks there and verifies", { timeout: 300_000 }, async (t) => {
  const cwd = await mkdtemp(join(tmpdir(), "clinch-pack-"));
  t.after(() => rm(cwd, { recursive: true }));
  // Other test files are using the build that is there.
  await run("npm", ["pack", "--ignore-scripts", "--pack-destination", cwd], { cwd: inRepository("rpc/js") });
  await writeFile(join(cwd, "package.json"), '{ "type": "module" }');
  await run("npm", ["install", "--no-audit", "--no-fund", "--prefer-offline", "./clinch-finality-0.1.0.tgz"], { cwd });

  const program = `
    import { Verifier, type Hex, type ProvedBlock } from "clinch-finality";
    const verifier = new Verifier(${JSON.stringify(vectors.voters)});
    const handovers: Hex[] = ${JSON.stringify(good.handovers)};
    handovers.forEach((handover) => verifier.follow(handover));
    const block: ProvedBlock = verifier.verify("${good.proof}");
    console.log(block.hash);`;
  await writeFile(join(cwd, "main.ts"), program);
  await run(inRepository("node_modules/.bin/tsc"), ["--strict", "--module", "nodenext", "main.ts"], { cwd });
  assert.equal((await run("node", ["main.js"], { cwd })).trim(), good.verdict.block.hash);
});
