// Timing blocks from their import to their finality.

export const MAX_SAMPLES = 120;
/** A node makes no block best that is further above its finalized one. */
const MAX_UNFINALIZED = 4_096;

export interface Sample {
  height: number;
  ms: number;
}

export class Latencies {
  readonly samples: Sample[] = [];
  readonly #importedAt = new Map<number, number>();
  #finalized: number | null = null;

  imported(height: number, now: number): void {
    // A subscription starts with the current block, whose import is past.
    const isNews = this.#finalized !== null && height > this.#finalized && !this.#importedAt.has(height);
    if (isNews && this.#importedAt.size < MAX_UNFINALIZED) this.#importedAt.set(height, now);
  }

  finalized(height: number, now: number): void {
    this.#finalized = height;
    for (const [at, since] of this.#importedAt) {
      if (at > height) continue;
      this.samples.push({ height: at, ms: now - since });
      this.#importedAt.delete(at);
    }
    this.samples.splice(0, this.samples.length - MAX_SAMPLES);
  }

  median(): number | undefined {
    const sorted = this.samples.map(({ ms }) => ms).sort((a, b) => a - b);
    return sorted[Math.floor(sorted.length / 2)];
  }
}

export const showMs = (ms: number): string => (ms < 1_000 ? `${Math.round(ms)} ms` : `${(ms / 1_000).toFixed(1)} s`);
