//! The import queue, which checks the seals of the blocks that the gadget brings.
//!
//! It reports only to block sync. But it asks the block import about each block before it does
//! anything else with it, and that tells when it has got to one.

use parking_lot::Mutex;
use sc_consensus::{import_queue::ImportQueueService, IncomingBlock};
use sc_network::PeerId;
use sp_consensus::BlockOrigin;
use sp_runtime::traits::{Block as BlockT, Header as _};

pub(crate) struct Queue<B: BlockT> {
	service: Mutex<Box<dyn ImportQueueService<B>>>,
	/// The first block of each batch that is waiting.
	waiting: Mutex<Vec<B::Hash>>,
}

impl<B: BlockT> Queue<B> {
	pub fn new(service: Box<dyn ImportQueueService<B>>) -> Self {
		Self { service: service.into(), waiting: Vec::new().into() }
	}

	/// Sync drops `sender` if a block is bad.
	pub fn push(&self, blocks: Vec<B>, origin: BlockOrigin, sender: Option<PeerId>) {
		self.waiting.lock().extend(blocks.first().map(B::hash));
		let blocks = blocks.into_iter().map(|it| IncomingBlock { origin: sender, ..incoming(it) });
		self.service.lock().import_blocks(origin, blocks.collect());
	}

	/// Whether a batch that starts with this block was waiting.
	pub(super) fn has_reached(&self, hash: B::Hash) -> bool {
		let mut waiting = self.waiting.lock();
		waiting.iter().position(|it| *it == hash).map(|at| waiting.swap_remove(at)).is_some()
	}

	/// Sync forgets what it has asked for only after an import error. So this queues a block with no
	/// parent, from no peer.
	pub fn restart_sync(&self) {
		let nothing = B::Hash::default();
		let orphan = B::Header::new(0u32.into(), nothing, nothing, nothing, Default::default());
		let blocks = vec![incoming(B::new(orphan, Vec::new()))];
		self.service.lock().import_blocks(BlockOrigin::File, blocks);
	}
}

fn incoming<B: BlockT>(block: B) -> IncomingBlock<B> {
	let (header, body) = block.deconstruct();
	IncomingBlock {
		hash: header.hash(),
		header: Some(header),
		body: Some(body),
		indexed_body: None,
		justifications: None,
		origin: None,
		allow_missing_state: false,
		skip_execution: false,
		import_existing: false,
		state: None,
	}
}
