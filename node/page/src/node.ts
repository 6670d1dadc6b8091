// One JSON-RPC connection, and the answers that the page reads.

export interface Vote {
  view: number;
  number: number;
}

export interface Status {
  epoch: number;
  view: number;
  role: string;
  head: number;
  finalized: number;
  lag: number;
  quorum: number;
  voters: { key: string; linked: boolean; prepare: Vote | null; commit: Vote | null }[];
  stall: { message: string; missing: string[]; durationMs: number } | null;
  journalError: string | null;
}

export interface Schedule {
  version: number;
  producers: string[];
}

export type Schedules = { active: Schedule } & Record<"pending" | "proposed", Schedule | null>;

export interface Prospect {
  seated: boolean;
  reason: { message: string } | null;
}

export interface Candidate {
  rank: number;
  account: string;
  url: string;
  blocks: number;
  missed: number;
  /** An older node or runtime does not tell. */
  prospect?: Prospect | null;
}

interface Incoming {
  id?: number;
  result?: unknown;
  error?: { message: string };
  method?: string;
  params?: { result: { number: string } };
}

const ANSWER_TIMEOUT_MS = 10_000;

/** The node has answered, with an error. */
export class Refusal extends Error {}

export class Connection {
  /** Gets the height of each header that a subscription brings, with the notification's name. */
  onHeader: (notification: string, height: number) => void = () => undefined;
  readonly #waiting = new Map<number, (answer: Incoming | Error) => void>();
  #lastId = 0;

  private constructor(private readonly socket: WebSocket) {
    socket.onmessage = ({ data }: MessageEvent<string>): void => {
      const message = JSON.parse(data) as Incoming;
      if (message.id !== undefined) this.#waiting.get(message.id)?.(message);
      else if (message.method && message.params) this.onHeader(message.method, Number(message.params.result.number));
    };
    socket.onclose = (): void => this.#waiting.forEach((settle) => settle(new Error("the connection has closed")));
  }

  static open(url: string): Promise<Connection> {
    return new Promise((resolve, reject) => {
      const socket = new WebSocket(url);
      socket.onopen = (): void => resolve(new Connection(socket));
      socket.onerror = (): void => reject(new Error("nothing answers there, or the node's --rpc-cors shuts this page out"));
    });
  }

  async call<T>(method: string, ...params: unknown[]): Promise<T> {
    if (this.socket.readyState !== WebSocket.OPEN) throw new Error("the connection has closed");
    const id = ++this.#lastId;
    const timer = setTimeout(() => this.#waiting.get(id)?.(new Error("the node does not answer")), ANSWER_TIMEOUT_MS);
    const answer = await new Promise<Incoming | Error>((settle) => {
      this.#waiting.set(id, settle);
      this.socket.send(JSON.stringify({ jsonrpc: "2.0", id, method, params }));
    });
    clearTimeout(timer);
    this.#waiting.delete(id);
    if (answer instanceof Error) throw answer;
    if (answer.error) throw new Refusal(`${method} failed: ${answer.error.message}`);
    return answer.result as T;
  }

  close(): void {
    this.socket.close();
  }
}
