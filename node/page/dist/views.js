import { banner, byId, element, fill, keyLabel, shorten } from "./dom.js";
const SHOWN_BLOCKS = 12;
const QUIET_AFTER_BLOCKS = 24;
const cell = (content, className = "") => element("td", className, content);
export function showStatus(status, active) {
    const { head, finalized, stall, voters } = status;
    const accounts = active?.version === status.epoch ? active.producers : [];
    fill("head", `#${head}`);
    fill("finalized", `#${finalized}`);
    fill("lag", `${status.lag} ${status.lag === 1 ? "block" : "blocks"}`);
    fill("round", `${status.epoch} / ${status.view}`);
    fill("role", status.role);
    fill("quorum", `${status.quorum} of ${voters.length} make a quorum`);
    const heights = Array.from({ length: Math.min(head, SHOWN_BLOCKS) }, (_, below) => head - below).reverse();
    fill("blocks", ...heights.map((at) => element("li", at <= finalized ? "good" : "wait", `#${at} ${at <= finalized ? "✓" : "…"}`)));
    const voteCell = (vote) => cell(vote === null ? "–" : `#${vote.number}${vote.view === status.view ? "" : ` (view ${vote.view})`}`);
    const rows = voters.map(({ key, linked, prepare, commit }, at) => {
        const isQuiet = Math.max(prepare?.number ?? 0, commit?.number ?? 0) + QUIET_AFTER_BLOCKS < finalized;
        const state = stall?.missing.includes(key) ? cell("missing", "bad") : isQuiet ? cell("not seen", "wait") : cell("voting", "good");
        const account = accounts[at];
        const link = linked ? cell("direct", "good") : cell("none", status.role === "observer" ? "" : "wait");
        return element("tr", "", cell(account ? keyLabel(account) : "–"), cell(keyLabel(key)), link, voteCell(prepare), voteCell(commit), state);
    });
    fill("voters", ...rows);
    const cause = stall?.missing.reduce((text, key) => text.replace(key, shorten(key)), stall.message);
    const troubles = [
        stall && `Finality has stalled for ${Math.round(stall.durationMs / 1_000)} s: ${cause}.`,
        status.journalError && `This node cannot write its journal, and has stopped voting: ${status.journalError}.`,
    ];
    banner("stall", troubles.filter(Boolean).join(" ") || null);
}
export function describe({ seated, reason }) {
    const words = [seated ? "Seated." : "No seat.", reason?.message];
    return element("span", reason === null ? "good" : "wait", words.filter(Boolean).join(" "));
}
export function showElections(schedules, candidates) {
    byId("elections").hidden = byId("ranking").hidden = schedules === null;
    if (schedules === null)
        return fill("schedule", "This node has no DPoS schedule to show.");
    const { active, pending, proposed } = schedules;
    const list = (title, note, schedule) => {
        if (schedule === null)
            return [];
        const item = (account) => active.producers.includes(account) ? element("li", "", keyLabel(account)) : element("li", "wait", keyLabel(account), " new");
        const heading = element("h3", "", `${title} `, element("small", "", `version ${schedule.version}, ${note}`));
        return [heading, element("ul", "", ...schedule.producers.map(item))];
    };
    fill("schedule", ...list("Active", "in the order of their turns", active), ...list("Proposed", "waiting to become final", proposed), ...list("Pending", "waiting for a quorum of these producers to show up", pending));
    const rows = candidates.map(({ rank, account, blocks, missed, url, prospect }) => {
        const text = Object.assign(cell(url, "text"), { title: url });
        const seat = cell(prospect ? describe(prospect) : "–", "seat");
        return element("tr", "", cell(`${rank}`), cell(keyLabel(account)), cell(`${blocks}`), cell(`${missed}`), text, seat);
    });
    fill("candidates", ...rows);
}
