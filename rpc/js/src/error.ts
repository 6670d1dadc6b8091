const MESSAGES = {
  BadFloor: (voter: bigint) => `the vote of voter ${voter} has an impossible floor`,
  BadSignature: (voter: bigint) => `the signature of voter ${voter} is wrong`,
  BrokenAncestry: (voter: bigint) => `no headers link the vote of voter ${voter} to the block`,
  BrokenLink: (height: bigint) => `the link between its headers is broken at block ${height}`,
  HeightNotCovered: (voter: bigint) => `the vote of voter ${voter} does not cover the block's height`,
  Malformed: () => "its bytes do not decode",
  NoHandover: () => "its block does not hand over to the next epoch",
  NoQuorum: (found: bigint, needed: bigint) => `it has ${found} signers and needs ${needed}`,
  Overruled: (epoch: bigint) => `the recovery that began epoch ${epoch} has left its block behind`,
  RepeatedSigner: (voter: bigint) => `voter ${voter} is counted twice`,
  SignersOutOfOrder: () => "the signers are not in rising order",
  SkippedHandover: (epoch: bigint) => `the hand-over that ends epoch ${epoch} is skipped`,
  TooLarge: () => "it is larger than a certificate may be",
  UnknownRecovery: (epoch: bigint) => `it lies beyond the recovery that began epoch ${epoch}, whose record was not given`,
  UnknownVersion: (version: bigint) => `its format version is ${version}, which this release does not know`,
  UnknownVoter: (voter: bigint) => `there is no voter ${voter}`,
  UnusedHeaders: () => "it carries headers that no vote needs",
  WrongBlock: (found: bigint, asked: bigint) => `it is for block ${found}, not ${asked}`,
  WrongChain: () => "it is for another chain",
  WrongEpoch: (found: bigint, expected: bigint) => `it is from epoch ${found}, not ${expected}`,
  WrongPhase: () => "it is of the wrong phase",
};

/** Why a proof is refused. */
export type Reason = keyof typeof MESSAGES;

export class ProofError extends Error {
  override readonly name = "ProofError";

  constructor(
    readonly reason: Reason,
    first: bigint | number = 0,
    second: bigint | number = 0,
  ) {
    super(MESSAGES[reason](BigInt(first), BigInt(second)));
  }
}
