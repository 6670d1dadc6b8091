import { banner, byId, fill } from "./dom.js";
import { Latencies, showMs } from "./latency.js";
import { Connection, Refusal } from "./node.js";
import { drawPlot } from "./plot.js";
import { describe, showElections, showStatus } from "./views.js";
const [REFRESH_MS, RETRY_MS] = [250, 1_000];
const REFRESHES_PER_ELECTION = 4;
const SHOWN_CANDIDATES = 30;
const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
async function readElections(node) {
    try {
        return await Promise.all([node.call("dpos_schedule"), node.call("dpos_candidates", 0, SHOWN_CANDIDATES)]);
    }
    catch (error) {
        if (error instanceof Refusal)
            return [null, []];
        throw error;
    }
}
async function lookUp(node) {
    const account = byId("account").value.trim();
    try {
        fill("prospect", account && describe(await node.call("dpos_prospect", account)));
    }
    catch (error) {
        if (!(error instanceof Refusal))
            throw error;
        fill("prospect", `Cannot look that up. Is it an SS58 address? ${error.message}`);
    }
}
async function follow(node) {
    const latencies = new Latencies();
    node.onHeader = (notification, height) => {
        if (notification === "chain_finalizedHead")
            latencies.finalized(height, performance.now());
        else
            latencies.imported(height, performance.now());
    };
    fill("chain", await node.call("system_chain"));
    await node.call("chain_subscribeAllHeads");
    await node.call("chain_subscribeFinalizedHeads");
    let schedules = null;
    for (let refresh = 0;; refresh++) {
        if (refresh % REFRESHES_PER_ELECTION === 0) {
            const elections = await readElections(node);
            showElections(...elections);
            [schedules] = elections;
            await lookUp(node);
        }
        showStatus(await node.call("pbft_status"), schedules?.active);
        const median = latencies.median();
        fill("median", median === undefined ? "–" : showMs(median));
        drawPlot(latencies.samples);
        showTrouble(null);
        await sleep(REFRESH_MS);
    }
}
function showTrouble(text) {
    banner("connection", text);
    document.querySelector("main")?.classList.toggle("stale", text !== null);
}
const url = new URLSearchParams(location.search).get("rpc")?.trim() || "ws://127.0.0.1:9944";
byId("rpc").setAttribute("value", url);
for (;;) {
    let node;
    try {
        node = await Connection.open(url.includes("://") ? url.replace(/^http/, "ws") : `ws://${url}`);
        await follow(node);
    }
    catch (error) {
        showTrouble(`Cannot follow ${url}: ${error instanceof Error ? error.message : String(error)}. Trying again.`);
    }
    node?.close();
    await sleep(RETRY_MS);
}
