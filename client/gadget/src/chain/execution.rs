//! Which blocks are prepared before they are executed, and telling an invalid one from a failure of this
//! node's own (P1 to P3).

use super::{Chain, Database, Event};
use crate::LOG_TARGET;
use codec::{Decode, Encode};
use log::warn;
use parking_lot::Mutex;
use pbft_core::host::{is_whole, may_prepare_unexecuted, Distrust};
use pbft_primitives::Epoch;
use schnellru::{ByLength, LruMap};
use sp_runtime::{
	traits::{Block as BlockT, Header},
	DigestItem,
};

const DISTRUST_KEY: &[u8] = b"pbft_distrust";
const VERSION: u8 = 1;
/// More than a journal holds above its finalized block.
const REMEMBERED_INVALID: u32 = 4_096;

pub(crate) struct Verdicts<B: BlockT> {
	/// Whether the runtime allows P1, as of this epoch.
	allowed: Mutex<Option<(Epoch, bool)>>,
	distrust: Mutex<Distrust>,
	invalid: Mutex<LruMap<B::Hash, ()>>,
}

impl<B: BlockT> Verdicts<B> {
	pub fn load(database: &dyn Database<B>) -> sp_blockchain::Result<Self> {
		let stored = database
			.get(DISTRUST_KEY)?
			.and_then(|it| Distrust::decode(&mut it.strip_prefix(&[VERSION])?).ok());
		let invalid = LruMap::new(ByLength::new(REMEMBERED_INVALID)).into();
		Ok(Self { allowed: None.into(), distrust: stored.unwrap_or_default().into(), invalid })
	}

	pub fn is_invalid(&self, hash: &B::Hash) -> bool {
		self.invalid.lock().peek(hash).is_some()
	}
}

pub(super) fn is_seal(item: &DigestItem) -> bool {
	matches!(item, DigestItem::Seal(..))
}

/// Whether the node's own code has failed under a runtime call, as it does on any error of the disk or
/// the database. The SDK hands over nothing but the error's text.
pub(crate) fn is_host_failure(error: &str) -> bool {
	// The node also manages the runtime's heap, which a block can exhaust on every node alike.
	error.split_once("host code panicked while being called by the runtime").is_some_and(
		|(_, cause)| {
			![": Failed to allocate memory", ": Failed to deallocate memory"]
				.iter()
				.any(|heap| cause.starts_with(heap))
		},
	)
}

/// Whether the runtime's code has stopped by itself.
fn is_runtimes_refusal(error: &str) -> bool {
	error.contains("Execution aborted due to") && !is_host_failure(error)
}

impl<B: BlockT> Chain<B> {
	/// P1, for an admitted block that the import queue has verified.
	pub(super) fn may_prepare_early(&self, block: &B, parent: &B::Header) -> bool {
		let slots = (self.authoring.slot(parent), self.authoring.slot(block.header()));
		self.is_recent(slots.1)
			&& self.allows_early_prepares()
			&& self.authoring.hold(block.header(), parent).is_zero()
			&& !self.distrusts(block.header())
			&& may_prepare_unexecuted(block, slots, self.clock())
	}

	/// It goes by the finalized state, so the block that switches it on is itself executed first.
	fn allows_early_prepares(&self) -> bool {
		let (epoch, mut known) = (self.epoch().voters.epoch, self.verdicts.allowed.lock());
		if known.is_none_or(|(of, _)| of != epoch) {
			let answer = self.database.prepares_early(self.database.info().finalized_hash);
			*known = answer.ok().map(|allowed| (epoch, allowed));
		}
		known.is_some_and(|(_, allowed)| allowed)
	}

	fn distrusts(&self, header: &B::Header) -> bool {
		self.verdicts.distrust.lock().covers(|| self.producer(header))
	}

	fn producer(&self, header: &B::Header) -> Option<Vec<u8>> {
		let author = self.authoring.author(header)?;
		let owner = self.database.producer_of(*header.parent_hash(), author.clone()).ok()?;
		Some(owner.unwrap_or(author))
	}

	/// P2, P3: what follows from a sealed block's failure to execute, if the block is to blame.
	pub(super) fn judge_failure(&self, block: B, error: &str) -> Option<Event<B>> {
		if !is_runtimes_refusal(error) || !is_whole(&block) {
			return None;
		}
		// This fails if the parent's state was pruned under the execution.
		let producer = self.producer(block.header())?;
		self.verdicts.invalid.lock().insert(block.hash(), ());
		let (name, mut distrust) =
			(sp_core::bytes::to_hex(&producer, false), self.verdicts.distrust.lock());
		let is_first = distrust.note(producer);
		if is_first {
			warn!(
				target: LOG_TARGET,
				"The producer {name} has sealed an invalid block, #{} ({:?}). Its blocks are executed \
				 before any vote from now on",
				block.header().number(), block.hash(),
			);
			if let Err(error) = self.database.put(DISTRUST_KEY, &(VERSION, &*distrust).encode()) {
				warn!(target: LOG_TARGET, "A restart will forget that: {error}");
			}
		}
		Some(Event::Invalid { block, is_first })
	}

	/// P3: executes a block that a peer calls invalid, and returns whether it has turned out to be valid.
	/// It blocks its thread.
	pub fn examine(&self, block: B) -> bool {
		if self.distrusts(block.header()) || !self.authoring.is_sealed(block.header()) {
			return false;
		}
		let (mut header, body) = block.clone().deconstruct();
		header.digest_mut().pop();
		let Err(error) = self.database.execute(B::new(header, body)) else { return true };
		if let Some(event) = self.judge_failure(block, &error.to_string()) {
			// It fails only once the voter task has ended.
			let _ = self.events.blocking_send(event);
		}
		false
	}
}

#[cfg(test)]
mod tests {
	#[test]
	fn a_failure_of_the_node_is_not_the_blocks() {
		let trap = |cause| format!("Execution failed: Execution aborted due to trap: {cause}");
		let host =
			|cause| trap(format!("host code panicked while being called by the runtime{cause}"));
		let of_the_block = [
			trap("wasm trap: wasm `unreachable` instruction executed".into()),
			"Execution failed: Execution aborted due to panic: Storage root must match".into(),
			host(": Failed to allocate memory: \"Allocator ran out of space\""),
		];
		let of_the_node = [
			host(": Externalities not allowed to fail within runtime: \"Trie lookup error\""),
			host(": Critical database error: Io(Os { code: 5, message: \"Input/output error\" })"),
			host(": Critical database error: Custom { error: \"Failed to allocate memory\" }"),
			host(": called `Result::unwrap()` on an `Err` value: PoisonError { .. }"),
			host(""),
			"Database error: IO Error: No space left on device (os error 28)".into(),
			"UnknownBlock: State already discarded for 0x01".into(),
		];
		assert_eq!(of_the_block.map(|it| super::is_runtimes_refusal(&it)), [true; 3]);
		assert_eq!(of_the_node.map(|it| super::is_runtimes_refusal(&it)), [false; 7]);
	}
}
