const ANSWER_TIMEOUT_MS = 10_000;
export class Refusal extends Error {
}
export class Connection {
    socket;
    onHeader = () => undefined;
    #waiting = new Map();
    #lastId = 0;
    constructor(socket) {
        this.socket = socket;
        socket.onmessage = ({ data }) => {
            const message = JSON.parse(data);
            if (message.id !== undefined)
                this.#waiting.get(message.id)?.(message);
            else if (message.method && message.params)
                this.onHeader(message.method, Number(message.params.result.number));
        };
        socket.onclose = () => this.#waiting.forEach((settle) => settle(new Error("the connection has closed")));
    }
    static open(url) {
        return new Promise((resolve, reject) => {
            const socket = new WebSocket(url);
            socket.onopen = () => resolve(new Connection(socket));
            socket.onerror = () => reject(new Error("nothing answers there, or the node's --rpc-cors shuts this page out"));
        });
    }
    async call(method, ...params) {
        if (this.socket.readyState !== WebSocket.OPEN)
            throw new Error("the connection has closed");
        const id = ++this.#lastId;
        const timer = setTimeout(() => this.#waiting.get(id)?.(new Error("the node does not answer")), ANSWER_TIMEOUT_MS);
        const answer = await new Promise((settle) => {
            this.#waiting.set(id, settle);
            this.socket.send(JSON.stringify({ jsonrpc: "2.0", id, method, params }));
        });
        clearTimeout(timer);
        this.#waiting.delete(id);
        if (answer instanceof Error)
            throw answer;
        if (answer.error)
            throw new Refusal(`${method} failed: ${answer.error.message}`);
        return answer.result;
    }
    close() {
        this.socket.close();
    }
}
