// What callers and operators see of one devnet: the documented RPC, the live page and the metrics.

import assert from "node:assert/strict";
import { readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { after, before, test } from "node:test";
import { Clinch, Verifier } from "clinch-finality";
import { chromium } from "playwright-core";
import * as chain from "./chain.js";
import { binary, inRepository, run, startDevnet, until } from "./devnet.js";

const timeout = 400_000;
const MARKUP = `<img src="http://127.0.0.1:1/x" onerror="document.title='broken'"><b>bold</b>`;
let devnet, api, browser, page;
const [requests, complaints] = [[], []];

before(async () => {
  devnet = await startDevnet(1);
  api = await chain.connect(devnet.nodes[0]);
  const executablePath = process.env.CHROMIUM ?? (await run("sh", ["-c", "command -v chromium"])).trim();
  browser = await chromium.launch({ executablePath, args: ["--disable-gpu", "--disable-quic"] });
  page = await browser.newPage();
  page.setDefaultTimeout(200_000);
  page.on("request", (request) => requests.push(request.url()));
  page.on("pageerror", (error) => complaints.push(error.message));
  await page.goto(devnet.page);
  await chain.finalityGoesOn(api);
});

after(async () => {
  await browser?.close();
  await api?.disconnect();
  await devnet?.stop();
});

/** The same fields with the same types. A null stands for any value, since it is what varies. */
function assertShape(found, documented, path) {
  if (found === null || documented === null) return;
  assert.equal(typeof found, typeof documented, path);
  if (Array.isArray(documented)) {
    assert.equal(found.length === 0, documented.length === 0, path);
    found.forEach((item) => assertShape(item, documented[0], `${path}[]`));
  } else if (typeof documented === "object") {
    assert.deepEqual(Object.keys(found).sort(), Object.keys(documented).sort(), path);
    Object.keys(found).forEach((key) => assertShape(found[key], documented[key], `${path}.${key}`));
  }
}

test("each example of the RPC reference gets the answer that it shows", { timeout }, async () => {
  const reference = await readFile(inRepository("docs/rpc.md"), "utf8");
  const examples = [...reference.matchAll(/^> (\w+) (\[.*\])\n< ((?:.+\n)+?)(?=> |```)/gm)];
  assert.equal(examples.length, reference.match(/^> /gm).length);
  const url = devnet.nodes[0].rpc.replace("ws", "http");
  for (const [, method, params, shown] of examples) {
    const documented = JSON.parse(shown);
    if (method === "pbft_subscribeFinalizedHeads") {
      const head = await new Promise((resolve) => {
        const stop = new Clinch(api).subscribeFinalizedHeads(async (head) => resolve((await stop)() ?? head));
      });
      assertShape(head, documented, method);
      continue;
    }
    const body = `{"jsonrpc":"2.0","id":1,"method":"${method}","params":${params}}`;
    const { result, error } = await (await fetch(url, { method: "POST", body, headers: { "content-type": "application/json" } })).json();
    assert.equal(error?.code, documented?.error?.code, `${method} ${params}`);
    if (error) continue;
    assert.equal(result === null, documented === null, `${method} ${params}`);
    assertShape(result, documented, method);
  }

  const offered = (await api.rpc.rpc.methods()).methods.map(String).filter((name) => /^(pbft|dpos)_(?!unsub)/.test(name));
  assert.deepEqual([...new Set(examples.map(([, method]) => method))].sort(), offered.sort());
  const [, curl] = reference.match(/```sh\n(curl[^`]+)```/);
  assert.equal(JSON.parse(await run("sh", ["-c", curl.replace("http://127.0.0.1:9944", url)])).result.epoch, 0);
});

test("the package's definitions and typed methods give what the node says", { timeout }, async () => {
  const clinch = new Clinch(api);
  const verifier = new Verifier(JSON.parse(await run(binary, ["export-voters", "--chain", devnet.chainSpec])));
  const { hash } = await clinch.verifyBlock(verifier, 1);
  assert.equal(hash, (await api.rpc.chain.getBlockHash(1)).toHex());
  assert.equal(verifier.verify((await api.rpc.pbft.proveFinality(1)).unwrap().toHex()).hash, hash);
  assert.equal(await clinch.verifyBlock(verifier, 1_000_000), null);
  assert.deepEqual([(await clinch.status()).quorum, (await api.rpc.pbft.status()).get("quorum")], [3, 3]);
  const { hash: at } = await clinch.finalizedHead();
  assert.deepEqual(await clinch.schedule(at), await api.raw("dpos_schedule", at));
  assert.deepEqual([(await clinch.candidates()).length, (await clinch.candidates(3, 1, at))[0].rank], [5, 4]);
  assert.deepEqual(await clinch.proveHandovers(0), { proofs: [], next: null });
});

test("the page shows heads, latency and each voter's votes, and a candidate's markup as text", { timeout }, async () => {
  const { number } = await api.raw("pbft_finalizedHead");
  await until("the page follows finality", async () => Number((await page.textContent("#finalized")).slice(1)) > number);
  await page.locator("#plot rect").nth(2).waitFor();
  assert.match(await page.textContent("#median"), /^[\d.]+ m?s$/);
  await until("all four voters' votes are shown", async () => {
    const rows = await page.locator("#voters tr").allInnerTexts();
    return rows.length === 4 && rows.every((row) => /#\d+.*#\d+/.test(row));
  });

  await chain.send(api.tx.dpos.setUrl(MARKUP), chain.pair("bob"));
  await page.getByText(MARKUP, { exact: true }).waitFor();
  assert.deepEqual([await page.locator("img, b").count(), await page.title()], [0, "Clinch finality"]);
});

test("it says why a candidate has no seat, also of one that is not ranked", { timeout }, async () => {
  await page.locator("#candidates tr").nth(4).getByText(/^No seat\. It needs votes of weight \d+/).waitFor();
  assert.equal(await page.locator("#candidates").getByText("Seated.", { exact: true }).count(), 4);
  const stranger = chain.pair("stranger").address;
  assert.equal((await new Clinch(api).prospect(stranger)).reason.code, "notCandidate");
  await page.fill("#account", ` ${stranger} `);
  await page.locator("#prospect", { hasText: "No seat. It has not registered." }).waitFor();
  await page.fill("#account", MARKUP);
  await page.locator("#prospect", { hasText: "Is it an SS58 address?" }).waitFor();
});

test("it shows a change that is under way, and the cause of a stall", { timeout }, async () => {
  await chain.areElectable(api, [devnet.nodes[4].account]);
  process.kill(devnet.nodes[4].pid, "SIGKILL");
  process.kill(devnet.nodes[3].pid, "SIGKILL");
  await chain.elect(api, devnet.nodes.slice(1).map(({ account }) => account));
  await page.locator("#schedule h3", { hasText: "Pending" }).waitFor();
  assert.equal(await page.locator("#schedule li.wait span").getAttribute("title"), devnet.nodes[4].account);
  await page.locator("#stall").waitFor({ state: "hidden" });
  assert.ok(await page.locator("#schedule h3", { hasText: "Pending" }).isVisible());

  process.kill(devnet.nodes[2].pid, "SIGKILL");
  await page.locator("#stall", { hasText: /2 of 4 voters have .* and 3 are needed/ }).waitFor();
  const missing = page.locator("#voters tr", { hasText: "missing" }).locator("td:nth-child(2) span");
  const dead = devnet.nodes.slice(2, 4).map(({ voterKey }) => voterKey).sort();
  // A live voter is marked for a moment, while its view change is on the way.
  await until("just these two are marked", async () => {
    const keys = await missing.evaluateAll((labels) => labels.map((label) => label.title));
    return keys.sort().join() === dead.join();
  });
});

test("the metrics tell the same, and the alert rules use only those that exist", { timeout }, async () => {
  const text = await (await fetch(devnet.nodes[0].metrics)).text();
  const values = (name) => [...text.matchAll(new RegExp(`^${name}(?:{.*})? (\\S+)$`, "gm"))].map(([, value]) => Number(value));
  const { finalized } = await api.raw("pbft_status");
  assert.deepEqual([values("pbft_finalized_height"), values("pbft_voting"), values("pbft_voter_height").length], [[finalized], [1], 8]);
  for (const name of ["stall_seconds", "lag_blocks", "finality_latency_seconds_sum", "journal_sync_seconds_sum"]) {
    assert.ok(values(`pbft_${name}`)[0] > 0, name);
  }

  const rules = inRepository("docs/alerts.yml");
  for (const file of [rules, inRepository("docs/monitoring.md")]) {
    const named = (await readFile(file, "utf8")).match(/\bpbft_[a-z]+(_[a-z]+)*\b/g).filter((name) => name !== "pbft_status");
    named.forEach((name) => assert.match(text, new RegExp(`^${name}(_count)?[{ ]`, "m"), name));
  }
  const promtool = inRepository("scripts/promtool");
  await run(promtool, ["check", "rules", rules]);
  await run(promtool, ["test", "rules", inRepository("tests/js/alerts.test.yml")]);
  const ours = join(devnet.folder, "metrics.txt");
  await writeFile(ours, `${text.split("\n").filter((line) => /^(# \w+ )?pbft_/.test(line)).join("\n")}\n`);
  await run("sh", ["-c", '"$0" check metrics < "$1"', promtool, ours]);
});

test("it switches to another node, says when that is gone, and has loaded from nowhere else", { timeout }, async () => {
  await page.fill("#rpc", devnet.nodes[1].rpc);
  await page.click("button");
  await page.waitForURL((url) => url.searchParams.get("rpc") === devnet.nodes[1].rpc);
  await page.locator("#role", { hasText: "voter" }).waitFor();
  process.kill(devnet.nodes[1].pid, "SIGKILL");
  await page.locator("#connection", { hasText: `Cannot follow ${devnet.nodes[1].rpc}` }).waitFor();

  assert.deepEqual(new Set(requests.map((url) => new URL(url).origin)), new Set([new URL(devnet.page).origin]));
  assert.deepEqual(complaints, []);
});
