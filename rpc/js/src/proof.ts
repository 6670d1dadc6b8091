// Decoding a finality proof. `docs/formats.md` in the repository has the layout.

import { blake2b } from "@noble/hashes/blake2";
import { ProofError } from "./error.js";
import { Reader, toHex } from "./scale.js";
import type { Hex } from "./types.js";

const VERSION = 1;
const ENGINE_ID = "0x50424654";
const DIGEST = { other: 0, consensus: 4, seal: 5, preRuntime: 6, runtimeUpdated: 8 } as const;
const PARAMETER_BYTES = 20;

export interface BlockRef {
  number: bigint;
  hash: Hex;
}

export interface Header extends BlockRef {
  parentHash: Hex;
  stateRoot: Hex;
  extrinsicsRoot: Hex;
  /** What the runtime has told the finality gadget. */
  signals: Uint8Array[];
}

export interface Signature {
  voter: number;
  signature: Uint8Array;
}

export interface Certificate {
  kind: "certificate";
  epoch: number;
  view: bigint;
  isCommit: boolean;
  block: BlockRef;
  votes: (Signature & { target: BlockRef; floor: bigint })[];
  ancestry: Header[];
  size: number;
}

export interface Checkpoint {
  kind: "checkpoint";
  epoch: number;
  block: BlockRef;
  votes: Signature[];
}

export interface FinalityProof {
  genesis: Hex;
  quorum: Certificate | Checkpoint;
  headers: Header[];
}

const readBlock = (reader: Reader): BlockRef => ({ number: reader.uint(8), hash: reader.hash() });

function readSignals(reader: Reader): Uint8Array[] {
  const kind = reader.tag(...Object.values(DIGEST));
  if (kind === DIGEST.runtimeUpdated) return [];
  const engine = kind === DIGEST.other ? null : toHex(reader.bytes(4));
  const data = reader.blob();
  return kind === DIGEST.consensus && engine === ENGINE_ID ? [data] : [];
}

function readHeader(reader: Reader): Header {
  const [fields, bytes] = reader.withBytes(() => ({
    parentHash: reader.hash(),
    number: reader.compact(),
    stateRoot: reader.hash(),
    extrinsicsRoot: reader.hash(),
    signals: reader.list(() => readSignals(reader)).flat(),
  }));
  return { ...fields, hash: toHex(blake2b(bytes, { dkLen: 32 })) };
}

function readCertificate(reader: Reader): Certificate {
  const [fields, bytes] = reader.withBytes(() => ({
    epoch: reader.u32(),
    view: reader.uint(8),
    isCommit: reader.tag(0, 1) === 1,
    block: readBlock(reader),
    votes: reader.list(() => ({
      voter: reader.u32(),
      target: readBlock(reader),
      floor: reader.uint(8),
      signature: reader.bytes(64),
    })),
    ancestry: reader.list(() => readHeader(reader)),
  }));
  return { kind: "certificate", ...fields, size: bytes.length };
}

function readCheckpoint(reader: Reader): Checkpoint {
  return {
    kind: "checkpoint",
    epoch: reader.u32(),
    block: readBlock(reader),
    votes: reader.list(() => ({ voter: reader.u32(), signature: reader.bytes(64) })),
  };
}

export function decodeProof(bytes: Uint8Array): FinalityProof {
  const reader = new Reader(bytes);
  const version = Number(reader.uint(1));
  if (version !== VERSION) throw new ProofError("UnknownVersion", version);
  reader.tag(2);
  const proof = {
    genesis: reader.hash(),
    quorum: reader.tag(0, 1) === 0 ? readCertificate(reader) : readCheckpoint(reader),
    headers: reader.list(() => readHeader(reader)),
  };
  reader.end();
  return proof;
}

/** The epoch that a final header hands over to, if it does. */
export function handoverOf({ signals: [signal] }: Header): { epoch: number; keys: Uint8Array[] } | null {
  const reader = new Reader(signal ?? new Uint8Array([0]));
  if (reader.tag(0, 1) === 0) return null;
  const [epoch] = [reader.u32(), reader.uint(8)];
  const keys = reader.list(() => reader.bytes(32).slice());
  reader.bytes(PARAMETER_BYTES);
  reader.end();
  return { epoch, keys };
}
