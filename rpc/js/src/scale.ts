// The little of SCALE that proofs need. It takes only the one encoding that Rust would write, since
// hashes and signatures cover the bytes themselves.

import { bytesToHex, hexToBytes } from "@noble/hashes/utils";
import { ProofError } from "./error.js";
import type { Hex } from "./types.js";

export const toHex = (bytes: Uint8Array): Hex => `0x${bytesToHex(bytes)}`;

export const fromHex = (hex: string): Uint8Array => hexToBytes(hex.replace(/^0x/, ""));

export function littleEndian(value: bigint | number, width: number): Uint8Array {
  return Uint8Array.from({ length: width }, (_, at) => Number((BigInt(value) >> BigInt(8 * at)) & 0xffn));
}

export class Reader {
  #at = 0;

  constructor(private readonly input: Uint8Array) {}

  bytes(count: number): Uint8Array {
    if (count > this.input.length - this.#at) throw new ProofError("Malformed");
    this.#at += count;
    return this.input.subarray(this.#at - count, this.#at);
  }

  uint(width: number): bigint {
    return this.bytes(width).reduceRight((value, byte) => (value << 8n) | BigInt(byte), 0n);
  }

  /** One byte that must be among these. */
  tag<T extends number>(...known: T[]): T {
    const byte = Number(this.uint(1));
    const tag = known.find((it) => it === byte);
    if (tag === undefined) throw new ProofError("Malformed");
    return tag;
  }

  u32(): number {
    return Number(this.uint(4));
  }

  hash(): Hex {
    return toHex(this.bytes(32));
  }

  compact(): bigint {
    const first = this.uint(1);
    const mode = Number(first & 3n);
    const width = [0, 1, 3][mode] ?? Number(first >> 2n) + 4;
    const rest = this.uint(width);
    const value = mode === 3 ? rest : ((rest << 8n) | first) >> 2n;
    const least = [0n, 1n << 6n, 1n << 14n][mode] ?? (width === 4 ? 1n << 30n : 1n << BigInt(8 * width - 8));
    if (value < least || width > 8) throw new ProofError("Malformed");
    return value;
  }

  blob(): Uint8Array {
    return this.bytes(Number(this.compact()));
  }

  /** Each item takes at least a byte, so a false length runs out of input and not of memory. */
  list<T>(item: () => T): T[] {
    const items = [];
    for (let left = this.compact(); left > 0n; left--) items.push(item());
    return items;
  }

  /** What `read` returns, with the bytes that it took. */
  withBytes<T>(read: () => T): [T, Uint8Array] {
    const start = this.#at;
    return [read(), this.input.subarray(start, this.#at)];
  }

  end(): void {
    if (this.#at < this.input.length) throw new ProofError("Malformed");
  }
}
