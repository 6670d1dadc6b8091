// The `pbft` and `dpos` methods for polkadot-js.

import { ProofError } from "./error.js";
import type { Candidate, FinalizedHead, Handovers, Hex, Prospect, ProvedBlock, ProvedHead, Recovery, Schedules, Ss58, Status, SwitchProof, SwitchStatus } from "./types.js";
import { overrules, parse, type Verifier } from "./verifier.js";

interface Definition {
  description: string;
  params: { name: string; type: string; isOptional?: boolean }[];
  type: string;
  pubsub?: [string, string, string];
}

const at = { name: "at", type: "BlockHash", isOptional: true };
const MAX_CANDIDATES = 100;

/** Pass it to `ApiPromise.create({ provider, rpc })`. */
export const rpc: Record<"pbft" | "dpos", Record<string, Definition>> = {
  pbft: {
    finalizedHead: { description: "The last finalized block", params: [], type: "Json" },
    status: { description: "Where the protocol stands, and why it is stalled if it is", params: [], type: "Json" },
    subscribeFinalizedHeads: {
      description: "Each block that is finalized from now on, with its proof",
      params: [],
      type: "Json",
      pubsub: ["finalizedHeads", "subscribeFinalizedHeads", "unsubscribeFinalizedHeads"],
    },
    proveFinality: {
      description: "The proof of the block at this height, if it is final",
      params: [{ name: "number", type: "u64" }],
      type: "Option<Bytes>",
    },
    proveHandovers: {
      description: "A page of the proofs that lead from one epoch's voters to another's",
      params: [
        { name: "from", type: "u32" },
        { name: "to", type: "u32", isOptional: true },
      ],
      type: "Json",
    },
    switchStatus: { description: "Who is ready for the switch from GRANDPA, and what is missing", params: [], type: "Json" },
    proveSwitch: { description: "The switch block and its voters, once GRANDPA has finalized it", params: [], type: "Option<Json>" },
  },
  dpos: {
    schedule: { description: "The schedule, and any change that is under way", params: [at], type: "Json" },
    candidates: {
      description: "A page of the ranking",
      params: [{ name: "offset", type: "u32", isOptional: true }, { name: "limit", type: "u32", isOptional: true }, at],
      type: "Vec<Json>",
    },
    prospect: { description: "Whether an account has a seat, and why not", params: [{ name: "account", type: "AccountId" }, at], type: "Json" },
  },
};

type Sections = Record<string, Record<string, { raw(...params: unknown[]): Promise<unknown> } | undefined> | undefined>;

/** The methods with typed, plain results. */
export class Clinch {
  /** `api` is an `ApiPromise` that was created with {@link rpc}. */
  constructor(private readonly api: { rpc: object }) {}

  finalizedHead(): Promise<FinalizedHead> {
    return this.#call("pbft", "finalizedHead");
  }

  status(): Promise<Status> {
    return this.#call("pbft", "status");
  }

  /** Resolves to the function that ends the subscription. */
  subscribeFinalizedHeads(onHead: (head: ProvedHead) => void): Promise<() => void> {
    return this.#call("pbft", "subscribeFinalizedHeads", onHead);
  }

  proveFinality(number: number): Promise<Hex | null> {
    return this.#call("pbft", "proveFinality", number);
  }

  proveHandovers(from: number, to?: number): Promise<Handovers> {
    return this.#call("pbft", "proveHandovers", from, to);
  }

  /** Only a node with both gadgets has this and {@link proveSwitch}. */
  switchStatus(): Promise<SwitchStatus> {
    return this.#call("pbft", "switchStatus");
  }

  proveSwitch(): Promise<SwitchProof | null> {
    return this.#call("pbft", "proveSwitch");
  }

  schedule(at?: Hex): Promise<Schedules> {
    return this.#call("dpos", "schedule", at);
  }

  candidates(offset: number = 0, limit: number = MAX_CANDIDATES, at?: Hex): Promise<Candidate[]> {
    return this.#call("dpos", "candidates", offset, limit, at);
  }

  prospect(account: Ss58, at?: Hex): Promise<Prospect> {
    return this.#call("dpos", "prospect", account, at);
  }

  /**
   * Gets the block's proof and the hand-overs before it, and checks them all. The verifier is left in
   * the block's epoch. Resolves to null if the node says that the block is not final yet. It crosses
   * only the recoveries whose records it is given.
   */
  async verifyBlock(verifier: Verifier, number: number, recoveries: Recovery[] = []): Promise<ProvedBlock | null> {
    const proof = await this.proveFinality(number);
    if (proof === null) return null;
    const { epoch } = parse(proof).quorum;
    recoveries.filter((it) => it.epoch <= epoch).forEach((it) => verifier.recover(it));
    verifier.checkReach(epoch);
    while (verifier.voters.epoch < epoch) {
      const { proofs } = await this.proveHandovers(verifier.voters.epoch, epoch);
      if (proofs.length === 0) break;
      proofs.forEach((handover) => verifier.follow(handover));
    }
    const block = verifier.verify(proof);
    if (block.number !== number) throw new ProofError("WrongBlock", block.number, number);
    const later = recoveries.find((it) => overrules(it, epoch, block));
    if (later !== undefined) throw new ProofError("Overruled", later.epoch);
    return block;
  }

  async #call<T>(section: string, name: string, ...params: unknown[]): Promise<T> {
    const method = (this.api.rpc as Sections)[section]?.[name];
    if (method === undefined) {
      throw new Error(`there is no ${section}_${name}: pass \`rpc\` to ApiPromise.create, and check that the node has it`);
    }
    // Only a last parameter is ever left out, and polkadot-js would send it as zero.
    return (await method.raw(...params.filter((param) => param !== undefined))) as T;
  }
}
