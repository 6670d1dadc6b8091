//! One node for its whole life, and what passes between it and its host.
//!
//! The gadget and the simulator are the two hosts. Each gives a [`Replica`] its [`Event`]s, and carries
//! out its [`Effect`]s in order. Neither decides anything.
//!
//! This module serves those two alone, and changes with them. It is no part of the stable interface.

pub use crate::{
	blocks::{
		admit, admit_seal, is_early, is_history, is_late, is_recent, is_whole,
		may_prepare_unexecuted, Answer, CatchUp, Distrust, EarlyBlocks, Failures, History, Library,
		Losses, Refusal, Request, Seal, Server, Trail, Turns, Verdict, WarpOffer, Wish,
	},
	checker::{Checker, Scheme},
	clock::Clocks,
	memory::{Memory, Vows},
	peers::{
		decode_bounded, decode_justification, decode_within, memory_limit, CarriesHeaders,
		Extension, Lobby, Packet, PacketKind, Penalty, Presence, VoterBits, Whereabouts, Wire,
		MAX_PACKET_BYTES,
	},
	recovery::{
		choose_base, survey, survey_with, Conflict, Contribution, Findings, Headcount, Objection,
		Recoveries, RecoveryClaim, Survey, Testimony, Unfit,
	},
	replica::{Marker, Replica, Resume, Sealing, Standdown},
	succession::Succession,
	term::Term,
};

use crate::{BlockTree, Input, Peer, Record};
use pbft_primitives::{Attestation, BlockRef, Epoch, Evidence, Proof, StableCheckpoint, VoterId};
use sp_runtime::traits::{Block, Header};
use std::{collections::BTreeMap, sync::Arc};

/// Time on a clock that never goes back.
pub type Millis = u64;

/// What only the host knows how to work out. None of it may wait for anything.
pub trait Platform<B: Block> {
	/// How voters sign.
	type Scheme: Scheme;

	/// The slot that this block was authored in.
	fn slot(&self, header: &B::Header) -> u64;

	/// D7: in how many slots every producer has a turn, after this final block. It is asked once in an epoch
	/// at most, and never by a node that has no cause to doubt its key.
	fn round(&self, header: &B::Header, voters: u32) -> u64;

	/// This node's identity on the network.
	fn node(&self) -> Vec<u8>;

	/// Signs with the key of that identity.
	fn endorse(&self, bytes: &[u8]) -> Vec<u8>;

	/// Whether that node has made this endorsement.
	fn is_endorsed(&self, node: &[u8], bytes: &[u8], endorsement: &[u8]) -> bool;
}

/// The voting keys that a node holds.
pub type Keyring<S> = Vec<(VoterId, <S as Scheme>::Pair)>;

/// When something happens.
#[derive(Clone, Copy, Debug, Default)]
pub struct Moment {
	/// By the clock that timers run on.
	pub ms: Millis,
	/// By the clock that authors go by.
	pub slot: u64,
	/// How long a slot lasts, if the host knows.
	pub slot_ms: Option<Millis>,
	/// Block sync is far behind, and busy.
	pub is_syncing: bool,
	/// The database has no state yet.
	pub is_warping: bool,
}

impl Moment {
	pub(crate) fn slot_length(&self) -> Millis {
		self.slot_ms.unwrap_or(500).max(1)
	}

	/// A margin of this many slots, or of as much time as they have at 500 ms.
	pub(crate) fn slots(&self, usual: u64) -> u64 {
		self.slot_ms.map_or(0, |ms| (usual * 500).div_ceil(ms.max(1))).max(usual)
	}
}

/// What a replica starts from, once the journal's blocks and proofs are back in the database.
pub struct Disk<H: Header> {
	/// The epoch that the finalized block leads into.
	pub term: Term<H::Hash>,
	/// The finalized block and its descendants.
	pub tree: BlockTree<H>,
	/// R4: a recovery's base stands for that block. These lead up to it from the one that is proved final.
	pub unproved: Vec<BlockRef<H::Hash>>,
	/// The latest finalized block at a checkpoint height.
	pub last_checkpoint: Option<BlockRef<H::Hash>>,
	/// What the journal holds.
	pub memory: Memory<H>,
	/// D7: this chain's markers, by the key that each is beside.
	pub markers: BTreeMap<VoterId, Marker>,
}

/// Something that has happened to the node.
pub enum Event<'a, B: Block, S: Scheme> {
	/// [`Replica::deadline`] has come.
	Time,
	/// The vote protocol is open to the node with this identity.
	Connected(Peer, &'a [u8], Wire),
	/// It is closed again.
	Disconnected(Peer),
	/// A peer has sent a packet.
	Received(Peer, &'a [u8]),
	/// W5: any stranger may have brought these bytes, as for an [`Effect::Call`].
	Called(&'a [u8]),
	/// The answer to [`Effect::Ask`] for this block. Each gets exactly one.
	Answered(BlockRef<B::Hash>, Answer<B>),
	/// This node has sealed a block, and is about to import it.
	Authored(B),
	/// D7, D8: this block has come from elsewhere, and is sealed with a key that this node holds.
	SealedWithOwnKey {
		/// Its header.
		header: Arc<B::Header>,
		/// D4: whether the journal's folder has its slot.
		is_slot_recorded: bool,
	},
	/// The import queue has got to an [`Effect::Import`] that starts with this block.
	Dequeued(B::Hash),
	/// P1: this block is about to be executed, and may be prepared meanwhile.
	Executing(B),
	/// P2, P3: this block is sealed and whole, and the runtime has refused it.
	Invalid {
		/// The block.
		block: B,
		/// Whether it is the first that this node has found of its producer.
		is_first: bool,
	},
	/// The end of an [`Effect::Examine`], with whether the block has turned out to be valid.
	Examined(bool),
	/// Peers should hear of this imported block.
	Spread(B::Hash),
	/// [`Input::Imported`] or [`Input::Synced`].
	Chain(Input<B::Header>),
	/// The database holds this checkpoint, and its state names these incoming voters.
	Stable(StableCheckpoint<B::Hash>, Option<Vec<VoterId>>),
	/// The answer to [`Effect::FindHandover`], if there is such a proof.
	Handover(Peer, Proof<B::Header>),
	/// The keystore holds these now.
	Keys(Keyring<S>),
	/// Where this node can be dialled, in the host's own encoding. A node that is never told publishes
	/// and dials nothing.
	Places(Vec<u8>),
	/// The last [`Effect::Write`] is done.
	Written,
	/// It has failed, and the journal takes no more.
	WriteFailed,
	/// The answer to [`Effect::Reload`]. After a warp or a recovery it comes unasked.
	Loaded(Box<Disk<B::Header>>),
}

/// Where blocks come from.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Source {
	/// This peer has pushed it.
	Pushed(Peer),
	/// F2: they were fetched for this reason, and lead up to the block that is needed.
	Trail(Wish),
	/// They end with that block.
	Fetched(Wish),
}

/// D1, D2: what goes into the journal.
#[derive(Clone, Debug)]
pub struct Write<B: Block> {
	/// The epoch of the records.
	pub epoch: Epoch,
	/// Its first parent.
	pub origin: BlockRef<B::Hash>,
	/// Blocks to keep whole, parents first.
	pub blocks: Vec<BlockRef<B::Hash>>,
	/// P1: those of them that the database may not have.
	pub unexecuted: Vec<B>,
	/// Changes to the epoch's state, in order.
	pub records: Vec<Record<B::Header>>,
	/// D7: what to note beside these keys afterwards. A keystore that takes no writes is no failure.
	pub markers: Vec<(VoterId, Marker)>,
	/// Whether it must be synced, and all before it. If not, it need only outlive the process.
	pub syncs: bool,
}

/// Something for the host to do.
#[derive(Debug)]
pub enum Effect<B: Block> {
	/// Write this. Until the outcome, only effects that do not depend on it come.
	Write(Write<B>),
	/// Read the disk again. No further effect comes before that.
	Reload,
	/// Send these bytes to each of these peers, in this order.
	Send(Vec<Peer>, PacketKind, Vec<u8>),
	/// Lower this peer's reputation.
	Punish(Peer, Penalty),
	/// Hold links to these voters' nodes outside the peer slots, and let go of all earlier ones.
	Link(Vec<Whereabouts>),
	/// W5: take these bytes to the boot nodes, to the nodes of the last [`Effect::Link`] that are no
	/// peers, and to a few others that this one knows of, peers or not. They are at most 8 KiB.
	Call(Vec<u8>),
	/// F2: send a request on the way to this block.
	Ask(BlockRef<B::Hash>, Peer, Request<B::Hash>),
	/// Put these blocks into the import queue, as one batch.
	Import(Vec<B>, Source),
	/// P3: a peer calls this whole block invalid. Check its seal and execute it, without importing it.
	Examine(B),
	/// Have block sync announce this block, if the database still has it.
	Announce(B::Hash),
	/// F1: the best chain must contain this block.
	Anchor(BlockRef<B::Hash>),
	/// N6: finalize this proof's block.
	Finalize(Arc<Proof<B::Header>>),
	/// S4: look up the proof of this epoch's end, for that peer.
	FindHandover(Peer, Epoch),
	/// S2, S3: what this node's blocks tell the runtime from now on.
	Attest(Option<Attestation<B::Hash>>),
	/// E1: put this into this node's blocks. It is against that key.
	Report(VoterId, Box<Evidence<B::Header>>),
}
