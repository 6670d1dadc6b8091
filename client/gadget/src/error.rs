//! Why the gadget cannot start or go on.

use std::{io, path::PathBuf};

/// Why the gadget cannot start or go on.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum Error {
	#[error("the chain database failed: {0}")]
	Database(#[from] sp_blockchain::Error),
	#[error("the runtime does not answer PbftApi::epoch: {0}")]
	Runtime(sp_blockchain::Error),
	#[error("the runtime does not say how long a slot is: {0}")]
	Slots(#[from] sp_api::ApiError),
	#[error("cannot register the finality metrics: {0}")]
	Metrics(#[from] substrate_prometheus_endpoint::PrometheusError),
	#[error("the chain's finality settings are unusable: {0}")]
	Settings(&'static str),
	#[error(
		"the chain has no PBFT voters, or only those of its switch block. If it began with GRANDPA, \
		 the node needs the crate pbft-switch. If not, name voters at genesis and implement PbftApi"
	)]
	NoPredecessor,
	#[error(
		"the database has finalized the switch block #{0} with no justification of the gadget before. \
		 Purge it, and sync again"
	)]
	UnprovedSwitch(pbft_primitives::Height),
	#[error(
		"the database has finalized the switch block {finalized}, but this node has gone on from \
		 {pinned}, as its vote journal's folder says. The gadget before has finalized both. Ask the \
		 other operators which chain they keep"
	)]
	RivalSwitch { finalized: String, pinned: String },
	#[error("{0}")]
	Recovery(#[from] crate::recovery::Conflict),
	#[error("{0}")]
	UnfitToClaim(#[from] crate::recovery::Unfit),
	#[error(
		"the chain's runtime is too old to go through a recovery: it lacks version 2 of PbftApi. \
		 Bring the missing voters back, or start a new chain from this one's state"
	)]
	RuntimeCannotRecover,
	#[error("the keystore has no key of a voter of epoch {0}, nor of an incoming one")]
	NoVotersKey(pbft_primitives::Epoch),
	#[error("this node has finalized no block, so it has no proof")]
	NothingFinalized,
	#[error("this node does not store block #{0}: it has pruned the block, or has warped past it")]
	BlockNotStored(pbft_primitives::Height),
	#[error(
		"the recovery's block #{0} is not one that its record names, or has another block's body"
	)]
	StrayRecoveryBlock(pbft_primitives::Height),
	#[error("cannot import the recovery's block #{number}: {source}")]
	RecoveryBlock { number: pbft_primitives::Height, source: sp_consensus::Error },
	#[error("cannot use the vote journal at {}: {source}", path.display())]
	JournalIo { path: PathBuf, source: io::Error },
	#[error("the vote journal at {} is in use by another process", .0.display())]
	JournalInUse(PathBuf),
	#[error(
		"the vote journal {} belongs to another chain: its genesis is {found}, and this chain's \
		 is {expected}. Keep it for that chain, and give this one a folder of its own",
		path.display()
	)]
	JournalOfOtherChain { path: PathBuf, found: String, expected: String },
	#[error(
		"the vote journal {} has format version {version}, which this release does not know. \
		 Run the release that wrote it, or a later one",
		path.display()
	)]
	JournalVersion { path: PathBuf, version: u32 },
}
