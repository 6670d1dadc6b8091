/** 0x-prefixed. */
export type Hex = `0x${string}`;
/** An account or a public key. */
export type Ss58 = string;

/** One epoch's voters, as `clinch export-voters` prints them. A key may also be in hex. */
export interface Voters {
  genesis: Hex;
  epoch: number;
  keys: Ss58[];
}

/** An entry of a chain specification's `recoveries`. Nothing proves it: whoever gives it trusts it. */
export interface Recovery {
  genesis: Hex;
  epoch: number;
  base: { number: number; hash: Hex };
  ancestors: Hex[];
  voters: Ss58[];
}

/** What a proof shows to be final. */
export interface ProvedBlock {
  number: number;
  hash: Hex;
  parentHash: Hex;
  stateRoot: Hex;
  extrinsicsRoot: Hex;
}

export interface FinalizedHead {
  hash: Hex;
  number: number;
  epoch: number;
  view: number;
}

export interface ProvedHead extends FinalizedHead {
  proof: Hex;
}

export interface Handovers {
  proofs: Hex[];
  /** The epoch that the next page starts from. */
  next: number | null;
}

export interface LatestVote {
  view: number;
  number: number;
  hash: Hex;
}

export interface Stall {
  cause: "missingPrepares" | "missingCommits" | "missingViewChanges" | "splitPrepares" | "missingBlock";
  message: string;
  missing: Ss58[];
  durationMs: number;
}

export interface Status {
  epoch: number;
  view: number;
  phase: "idle" | "prepare" | "commit" | "viewChange";
  role: "voter" | "observer" | "listening" | "recovering";
  head: number;
  prepared: number | null;
  finalized: number;
  stableCheckpoint: number | null;
  lag: number;
  quorum: number;
  voters: { key: Ss58; view: number; prepare: LatestVote | null; commit: LatestVote | null }[];
  stall: Stall | null;
  /** How far the node's clock is ahead of the voters'. Null or absent if it cannot tell. */
  clockOffsetMs?: number | null;
  journalError: string | null;
  usage: { blocks: number; messages: number; journalBytes: number };
}

export interface SwitchStatus {
  stage: "absent" | "asleep" | "asked" | "switched";
  askedAt: number | null;
  lapsesAt: number | null;
  switchedAt: number | null;
  obstacles: string[];
  /** Empty after the switch. `missing` says why one is not ready. */
  validators: { id: Hex; key: Ss58 | null; named: boolean; lastSign: number | null; missing: string | null }[];
}

export interface SwitchProof {
  header: Hex;
  /** GRANDPA's. This package does not check it. */
  justification: Hex;
  /** Those of epoch 0. */
  voters: Voters;
}

export interface Schedule {
  version: number;
  producers: Ss58[];
}

export interface Schedules {
  active: Schedule;
  pending: Schedule | null;
  proposed: Schedule | null;
}

export interface Prospect {
  seated: boolean;
  /** Whether it has a say in governance. */
  governs: boolean;
  blocksToStanding: number;
  nodeRules: number | null;
  /** Why it has no seat, is about to lose it, or keeps its old keys. Later runtimes may add codes. */
  reason: { code: string; message: string } | null;
}

export interface Candidate {
  rank: number;
  account: Ss58;
  /** In decimal. */
  votes: string;
  /** The candidate's own text, which nobody has checked. */
  url: string;
  blocks: number;
  missed: number;
  /** Null or absent if the runtime or the node is too old to tell. */
  prospect?: Prospect | null;
}
