export const MAX_SAMPLES = 120;
const MAX_UNFINALIZED = 4_096;
export class Latencies {
    samples = [];
    #importedAt = new Map();
    #finalized = null;
    imported(height, now) {
        const isNews = this.#finalized !== null && height > this.#finalized && !this.#importedAt.has(height);
        if (isNews && this.#importedAt.size < MAX_UNFINALIZED)
            this.#importedAt.set(height, now);
    }
    finalized(height, now) {
        this.#finalized = height;
        for (const [at, since] of this.#importedAt) {
            if (at > height)
                continue;
            this.samples.push({ height: at, ms: now - since });
            this.#importedAt.delete(at);
        }
        this.samples.splice(0, this.samples.length - MAX_SAMPLES);
    }
    median() {
        const sorted = this.samples.map(({ ms }) => ms).sort((a, b) => a - b);
        return sorted[Math.floor(sorted.length / 2)];
    }
}
export const showMs = (ms) => (ms < 1_000 ? `${Math.round(ms)} ms` : `${(ms / 1_000).toFixed(1)} s`);
