// The same checks as `pbft_primitives::Verifier`, in the same order.

import { ed25519 } from "@noble/curves/ed25519";
import { blake2b } from "@noble/hashes/blake2";
import { concatBytes, utf8ToBytes } from "@noble/hashes/utils";
import { base58 } from "@scure/base";
import { ProofError } from "./error.js";
import { decodeProof, handoverOf } from "./proof.js";
import type { BlockRef, Certificate, FinalityProof, Header, Signature } from "./proof.js";
import { fromHex, littleEndian, toHex } from "./scale.js";
import type { Hex, ProvedBlock, Recovery, Voters } from "./types.js";

const DOMAIN = utf8ToBytes("clinch-pbft/1");
const MAX_CERTIFICATE_BYTES = 1024 * 1024;
const [COMMIT_VOTE, CHECKPOINT] = [Uint8Array.of(0, 1), Uint8Array.of(4)];
const EPOCHS_BETWEEN_RECOVERIES = 10_000_000;
const HASH_OR_KEY = /^0x[0-9a-f]{64}$/i;

const encodeBlock = ({ number, hash }: BlockRef): Uint8Array => concatBytes(littleEndian(number, 8), fromHex(hash));
const nameOf = ({ number, hash }: BlockRef): string => `${number} ${hash}`;

function decodeKey(text: string): Uint8Array {
  if (HASH_OR_KEY.test(text)) return fromHex(text);
  const bytes = /^[1-9A-HJ-NP-Za-km-z]{46,50}$/.test(text) ? base58.decode(text) : new Uint8Array();
  const checksum = blake2b(concatBytes(utf8ToBytes("SS58PRE"), bytes.slice(0, -2))).slice(0, 2);
  if (bytes.length < 35 || toHex(checksum) !== toHex(bytes.slice(-2))) {
    throw new TypeError(`${JSON.stringify(text)} is not a key in SS58 or hex`);
  }
  return bytes.slice(-34, -2);
}

export function parse(proof: Hex | Uint8Array): FinalityProof {
  if (proof instanceof Uint8Array) return decodeProof(proof);
  const isHex = typeof proof === "string" && proof.length % 2 === 0 && /^0x[0-9a-f]*$/i.test(proof);
  if (!isHex) throw new ProofError("Malformed");
  return decodeProof(fromHex(proof));
}

/** Checks that each vote's target is the certified block, or leads down to it. */
function checkSupport({ block, votes, ancestry }: Certificate): void {
  const parents = new Map(ancestry.map((header) => [nameOf(header), header.parentHash]));
  const linked = new Set<string>();
  for (const { voter, target, floor } of votes) {
    if (block.number < floor || block.number > target.number) throw new ProofError("HeightNotCovered", voter);
    for (let at = target; nameOf(at) !== nameOf(block) && !linked.has(nameOf(at)); ) {
      const hash = parents.get(nameOf(at));
      if (hash === undefined || at.number <= block.number) throw new ProofError("BrokenAncestry", voter);
      linked.add(nameOf(at));
      at = { number: at.number - 1n, hash };
    }
  }
  if (linked.size !== ancestry.length) throw new ProofError("UnusedHeaders");
}

function linkedHeader({ quorum, headers }: FinalityProof): Header {
  let expected = quorum.block;
  for (const header of headers) {
    if (nameOf(header) !== nameOf(expected)) throw new ProofError("BrokenLink", expected.number < 0n ? 0 : expected.number);
    expected = { number: header.number - 1n, hash: header.parentHash };
  }
  const last = headers.at(-1);
  if (last === undefined) throw new ProofError("BrokenLink", quorum.block.number);
  return last;
}

/** Whether the recovered chain has left this block behind, although that epoch finalized it. */
export function overrules({ base, ancestors, ...record }: Recovery, epoch: number, { number, hash }: ProvedBlock): boolean {
  const named = [base.hash, ...ancestors][base.number - number];
  return epoch < record.epoch && (number > base.number || (named !== undefined && named.toLowerCase() !== hash));
}

/** Checks finality from a trusted voter set alone. A refused proof throws a {@link ProofError}. */
export class Verifier {
  readonly #genesis: Hex;
  #epoch: number;
  #keys: Uint8Array[];

  /** Trusts these voters, and whoever they hand over to. */
  constructor({ genesis, epoch, keys }: Voters) {
    if (!HASH_OR_KEY.test(genesis) || !Number.isInteger(epoch) || epoch < 0 || !Array.isArray(keys)) {
      throw new TypeError("the trusted voters must be { genesis, epoch, keys }, as `clinch export-voters` prints them");
    }
    this.#genesis = toHex(fromHex(genesis));
    this.#epoch = epoch;
    this.#keys = keys.map(decodeKey);
  }

  /** The voters that it has got to, with their keys in hex. Keep them to resume from there. */
  get voters(): Voters {
    return { genesis: this.#genesis, epoch: this.#epoch, keys: this.#keys.map(toHex) };
  }

  /** The block that this proof, of the current epoch, shows to be final. Check that it is yours. */
  verify(proof: Hex | Uint8Array): ProvedBlock {
    const { number, hash, parentHash, stateRoot, extrinsicsRoot } = this.#verify(parse(proof));
    return { number: Number(number), hash, parentHash, stateRoot, extrinsicsRoot };
  }

  /** Moves on to the next epoch, given the proof of this one's last block. An error changes nothing. */
  follow(handover: Hex | Uint8Array): void {
    const proof = parse(handover);
    if (proof.genesis === this.#genesis && proof.quorum.epoch > this.#epoch) {
      this.checkReach(proof.quorum.epoch);
      throw new ProofError("SkippedHandover", this.#epoch);
    }
    const next = handoverOf(this.#verify(proof));
    if (next?.epoch !== this.#epoch + 1 || proof.headers.length !== 1) throw new ProofError("NoHandover");
    [this.#epoch, this.#keys] = [next.epoch, next.keys];
  }

  /** Trusts this record's voters from now on, unless it has got that far already. */
  recover({ genesis, epoch, voters }: Recovery): void {
    const next = new Verifier({ genesis, epoch, keys: voters });
    if (next.#genesis !== this.#genesis) throw new ProofError("WrongChain");
    if (epoch > this.#epoch) [this.#epoch, this.#keys] = [epoch, next.#keys];
  }

  /** Throws unless hand-overs alone can lead to this epoch. */
  checkReach(epoch: number): void {
    const next = (Math.round(this.#epoch / EPOCHS_BETWEEN_RECOVERIES) + 1) * EPOCHS_BETWEEN_RECOVERIES;
    if (epoch >= next) throw new ProofError("UnknownRecovery", next);
  }

  #verify(proof: FinalityProof): Header {
    const { quorum } = proof;
    if (proof.genesis !== this.#genesis) throw new ProofError("WrongChain");
    this.checkReach(quorum.epoch);
    if (quorum.epoch !== this.#epoch) throw new ProofError("WrongEpoch", quorum.epoch, this.#epoch);
    if (quorum.kind === "checkpoint") {
      this.#checkQuorum(quorum.votes);
      quorum.votes.forEach((vote) => this.#checkSignature(vote, CHECKPOINT, encodeBlock(quorum.block)));
    } else {
      this.#checkCertificate(quorum);
    }
    return linkedHeader(proof);
  }

  #checkCertificate(certificate: Certificate): void {
    if (!certificate.isCommit) throw new ProofError("WrongPhase");
    this.#checkQuorum(certificate.votes);
    if (certificate.size > MAX_CERTIFICATE_BYTES) throw new ProofError("TooLarge");
    checkSupport(certificate);
    const view = littleEndian(certificate.view, 8);
    for (const vote of certificate.votes) {
      if (vote.floor > 0n) throw new ProofError("BadFloor", vote.voter);
      this.#checkSignature(vote, COMMIT_VOTE, view, encodeBlock(vote.target), littleEndian(vote.floor, 8));
    }
  }

  #checkQuorum(votes: Signature[]): void {
    let previous = -1;
    for (const { voter } of votes) {
      if (voter >= this.#keys.length) throw new ProofError("UnknownVoter", voter);
      if (voter === previous) throw new ProofError("RepeatedSigner", voter);
      if (voter < previous) throw new ProofError("SignersOutOfOrder");
      previous = voter;
    }
    const needed = Math.floor((2 * this.#keys.length) / 3) + 1;
    if (votes.length < needed) throw new ProofError("NoQuorum", votes.length, needed);
  }

  #checkSignature({ voter, signature }: Signature, ...statement: Uint8Array[]): void {
    const signed = concatBytes(DOMAIN, fromHex(this.#genesis), littleEndian(this.#epoch, 4), ...statement);
    const key = this.#keys[voter];
    // Nodes follow ZIP-215. A stricter rule would refuse proofs that they have accepted.
    if (key === undefined || !ed25519.verify(signature, signed, key, { zip215: true })) {
      throw new ProofError("BadSignature", voter);
    }
  }
}
