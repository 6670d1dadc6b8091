//! The node's other consensus engines, and the imports that it has stacked on the gadget's.

use super::{import::import_error, with_verdict, Chain};
use crate::BlockRef;
use parking_lot::Mutex;
use sc_consensus::{
	BlockImport, BlockImportParams, BoxJustificationImport, ImportResult, JustificationImport,
	StateAction,
};
use sp_consensus::{BlockOrigin, Error as ConsensusError};
use sp_runtime::{
	traits::{Block as BlockT, Header as _, NumberFor},
	ConsensusEngineId, Justification, SaturatedConversion,
};
use std::{collections::BTreeMap, sync::Arc};

type Stack<B> = Arc<dyn BlockImport<B, Error = ConsensusError> + Send + Sync>;

/// An engine's import of justifications. Each use has a copy, so that none waits for another.
#[derive(Clone)]
pub(crate) struct Apart<B: BlockT>(Arc<dyn Fn() -> BoxJustificationImport<B> + Send + Sync>);

impl<B: BlockT> Apart<B> {
	pub fn new<I>(import: I) -> Self
	where
		I: JustificationImport<B, Error = ConsensusError> + Clone + Send + Sync + 'static,
	{
		Self(Arc::new(move || Box::new(import.clone())))
	}

	pub fn import(&self) -> BoxJustificationImport<B> {
		(self.0)()
	}
}

/// Where an engine takes its justifications.
#[derive(Clone)]
pub(crate) enum Engine<B: BlockT> {
	/// Off their blocks, on the way down the stack.
	Stacked,
	Apart(Apart<B>),
}

pub(crate) struct Neighbours<B: BlockT> {
	pub stack: Mutex<Option<Stack<B>>>,
	pub engines: Mutex<BTreeMap<ConsensusEngineId, Engine<B>>>,
}

impl<B: BlockT> Default for Neighbours<B> {
	fn default() -> Self {
		Self { stack: None.into(), engines: BTreeMap::new().into() }
	}
}

impl<B: BlockT> Chain<B> {
	pub(super) fn stack(&self) -> Option<Stack<B>> {
		self.neighbours.get()?.upgrade()?.stack.lock().clone()
	}

	fn engines(&self) -> BTreeMap<ConsensusEngineId, Engine<B>> {
		let neighbours = self.neighbours.get().and_then(|it| it.upgrade());
		neighbours.map(|it| it.engines.lock().clone()).unwrap_or_default()
	}

	/// Those to [pass on](Self::pass_on) once this block is imported. The stack has had its own.
	pub(super) fn foreign_justifications(
		&self,
		params: &BlockImportParams<B>,
	) -> Vec<(BlockRef<B>, Justification)> {
		let Some(attached) = &params.justifications else { return Vec::new() };
		let number = (*params.header.number()).saturated_into();
		let block = BlockRef::<B> { number, hash: params.post_hash() };
		let apart = self.engines().into_iter().filter(|it| matches!(it.1, Engine::Apart(_)));
		apart.filter_map(|(id, _)| Some((block, (id, attached.get(id)?.clone())))).collect()
	}

	/// An error costs the sender its connection. Sync sends along all that a block has, so an engine that
	/// this node does not run is none.
	pub(super) async fn pass_on(
		&self,
		block: BlockRef<B>,
		justification: Justification,
	) -> Result<(), ConsensusError> {
		match (self.engines().remove(&justification.0), self.stack()) {
			(Some(Engine::Apart(engine)), _) => {
				let number = block.number.saturated_into();
				engine.import().import_justification(block.hash, number, justification).await
			}
			(Some(Engine::Stacked), Some(stack)) => {
				let header = self.database.header(block.hash).map_err(import_error)?;
				let Some(header) = header else { return Ok(()) };
				let mut params = BlockImportParams::new(BlockOrigin::File, header);
				(params.post_hash, params.state_action) = (Some(block.hash), StateAction::Skip);
				(params.justifications, params.import_existing) =
					(Some(justification.into()), true);
				let params = with_verdict(params, ImportResult::imported(false));
				(*stack).import_block(params).await.map(drop)
			}
			_ => Ok(()),
		}
	}

	/// The blocks whose justifications sync should ask for, as the node starts.
	pub(super) async fn awaited_justifications(&self) -> Vec<(B::Hash, NumberFor<B>)> {
		let mut blocks = self.awaited_by_predecessor().await;
		for engine in self.engines().into_values() {
			if let Engine::Apart(engine) = engine {
				blocks.extend(engine.import().on_start().await);
			}
		}
		blocks
	}

	pub async fn awaited_by_predecessor(&self) -> Vec<(B::Hash, NumberFor<B>)> {
		match self.predecessor.as_ref().filter(|_| self.is_asleep()) {
			Some(predecessor) => predecessor.justifications.import().on_start().await,
			None => Vec::new(),
		}
	}
}
