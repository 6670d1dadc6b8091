export { Clinch, rpc } from "./methods.js";
export { ProofError, type Reason } from "./error.js";
export { Verifier } from "./verifier.js";
export type * from "./types.js";
