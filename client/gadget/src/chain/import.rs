//! The way into the database for blocks, and for the justifications that come with them.

use super::{
	admission::refuse, early::take_verdict, execution::is_seal, Archive, Chain, Event, Forks,
};
use crate::{BlockRef, LOG_TARGET};
use futures::FutureExt;
use log::{debug, warn};
use pbft_core::{
	host::{History, Verdict, Wish},
	Input, Need,
};
use pbft_primitives::{Height, ENGINE_ID};
use sc_consensus::{
	BlockCheckParams, BlockImport, BlockImportParams, ForkChoiceStrategy, ImportResult,
	JustificationImport,
};
use sp_consensus::{BlockOrigin, Error as ConsensusError};
use sp_runtime::{
	traits::{Block as BlockT, Header as _, NumberFor},
	Justification, SaturatedConversion,
};
use std::{
	sync::{atomic::Ordering, Arc},
	time::{Duration, Instant},
};
use tokio::sync::mpsc::PermitIterator;

/// Past this many synced blocks with no proof, the node asks its peers for one.
const UNPROVED_SYNC: Height = 1_024;

const UNPROVED_STATE: &str =
	"PBFT finality takes no state on trust; use --sync full or --sync warp";

/// A block may be authored or executed, imported, sealed with this node's key, proved and spread.
const EVENTS_PER_IMPORT: usize = 5;

/// Applies the fork choice (F1, F3), and stores no justification that it has not verified.
#[derive(Clone)]
pub struct PbftBlockImport<B: BlockT> {
	pub(crate) chain: Arc<Chain<B>>,
	pub(crate) client: Arc<dyn BlockImport<B, Error = ConsensusError> + Send + Sync>,
}

/// Room in the voter's queue. It is reserved before the lock is taken, because the voter may be
/// waiting for that lock itself, and filled under the lock, which keeps parents before children.
struct Room<'a, B: BlockT>(Option<PermitIterator<'a, Event<B>>>);

impl<B: BlockT> Room<'_, B> {
	fn send(&mut self, event: Event<B>) {
		if let Some(permit) = self.0.as_mut().and_then(Iterator::next) {
			permit.send(event);
		}
	}
}

pub(super) fn import_error(error: impl ToString) -> ConsensusError {
	ConsensusError::ClientImport(error.to_string())
}

impl<B: BlockT> PbftBlockImport<B> {
	/// D2: imports a block from the journal. The import queue verified it when it first came, and it is
	/// executed now, by way of any imports that are stacked on this one.
	pub(crate) async fn restore(&self, block: B) -> Result<ImportResult, ConsensusError> {
		let (mut header, body) = block.deconstruct();
		let hash = header.hash();
		// The chain specification may have ruled it out since.
		let check = BlockCheckParams {
			hash,
			number: *header.number(),
			parent_hash: *header.parent_hash(),
			allow_missing_state: false,
			allow_missing_parent: false,
			import_existing: false,
		};
		let stack = self.chain.stack().unwrap_or_else(|| Arc::new(self.clone()));
		if self.client.check_block(check).await? == ImportResult::KnownBad {
			return Ok(ImportResult::KnownBad);
		}
		let logs = &mut header.digest_mut().logs;
		let seals =
			logs.split_off(logs.iter().rposition(|it| !is_seal(it)).map_or(0, |last| last + 1));
		let mut params = BlockImportParams::new(BlockOrigin::File, header);
		(params.post_digests, params.post_hash, params.body) = (seals, Some(hash), Some(body));
		params.fork_choice = Some(ForkChoiceStrategy::LongestChain);
		self.chain.want([hash].into_iter(), Need::Certificate.into());
		(*stack).import_block(params).await
	}

	/// D4: a block of this node's own is dropped, seal and all, unless its slot is new and on disk.
	fn claim_slot(&self, header: &B::Header) -> Result<(), ConsensusError> {
		let Some(seals) = self.chain.seals.get() else { return Ok(()) };
		let slot = self.chain.authoring.slot(header);
		match seals.lock().claim(slot) {
			Ok(true) => Ok(()),
			Ok(false) => Err(import_error(format!(
				"this node has sealed slot {slot} before, and leaves it empty. Was its clock set back?"
			))),
			Err(error) => Err(import_error(format!(
				"cannot record slot {slot} in the vote journal's folder, so it stays empty: {error}"
			))),
		}
	}

	async fn lock(&self) -> (tokio::sync::MutexGuard<'_, Forks<B>>, Room<'_, B>) {
		let permits = self.chain.events.reserve_many(EVENTS_PER_IMPORT).await.ok();
		let forks = self.chain.forks.lock().await;
		(forks, Room(permits.filter(|_| *self.chain.followed.borrow())))
	}

	async fn import(
		&self,
		mut params: BlockImportParams<B>,
		wish: Option<Wish>,
	) -> Result<ImportResult, ConsensusError> {
		let Chain { authoring, database, .. } = &*self.chain;
		let (started, header) = (Instant::now(), Arc::new(params.post_header()));
		let block = BlockRef::<B>::of(&*header);
		if params.with_state() {
			return self.import_state(params, block).await;
		} else if params.state_action.skip_execution_checks() {
			return self.import_history(params, block).await;
		}
		if let Some((predecessor, mut forks)) =
			self.chain.lock_asleep().await.map_err(import_error)?
		{
			return self.chain.import_asleep(predecessor, &mut forks, params).await;
		}
		if !self.chain.archive.recoveries.admit(&*header, block) {
			debug!(target: LOG_TARGET, "Refused {block:?}: it does not fit the node's recovery records");
			return Ok(ImportResult::KnownBad);
		}

		// The client would store whatever a peer attached, under any engine's name.
		let justification =
			params.justifications.take().and_then(|j| j.into_justification(ENGINE_ID));
		let proof =
			justification.map_or(Ok(None), |bytes| self.chain.verify_justification(block, &bytes));
		if let Err(reason) = &proof {
			debug!(target: LOG_TARGET, "Dropped the justification of {block:?}: {reason}");
		}

		let (mut forks, mut events) = self.lock().await;
		if database.header(block.hash).map_err(import_error)?.is_some() {
			return Ok(ImportResult::AlreadyInChain);
		}
		self.chain.note_sealed(&header);
		let is_fetched = wish.is_some();
		let is_proved =
			proof.as_ref().is_ok_and(Option::is_some) || self.chain.is_proved_ahead(block);
		let wish = if is_proved { Some(Need::Certificate.into()) } else { wish };
		if let Err(refusal) = self.chain.admit(&forks.tree, (&header, params.origin), wish.as_ref())
		{
			return Ok(refuse::<B>(block, refusal));
		}

		let slot = authoring.slot(&header);
		let is_best = forks.tree.would_be_best(forks.anchor, &header, slot);
		params.fork_choice = Some(ForkChoiceStrategy::Custom(is_best));
		let is_recent = self.chain.is_recent(slot);
		if is_recent && params.origin == BlockOrigin::NetworkInitialSync {
			// Sync can think that it is behind when it is not; see `PbftSyncOracle`. Announcing
			// the block corrects what the peers believe about this node.
			params.origin = BlockOrigin::NetworkBroadcast;
		}
		let has_sender = params.origin != BlockOrigin::File;
		let is_own = params.origin == BlockOrigin::Own;
		let from_sync = params.origin == BlockOrigin::NetworkInitialSync;
		let is_untold = from_sync || params.origin == BlockOrigin::File;
		let switches_forks = is_best && *header.parent_hash() != database.info().best_hash;
		let is_news = switches_forks || !is_untold;
		if self.chain.tells_of(slot) && is_untold {
			params.origin = BlockOrigin::NetworkBroadcast;
		}
		let parent = BlockRef::<B> { number: block.number - 1, hash: *header.parent_hash() };
		let mut whole = params.body.clone().map(|body| B::new(B::Header::clone(&header), body));
		if let Some(own) = whole.take_if(|_| params.origin == BlockOrigin::Own) {
			events.send(Event::Authored(own));
		} else if let Some((whole, parent)) = whole.as_ref().zip(forks.tree.header(parent)) {
			// `restore` would take off a seal that the verifier has left, and so execute another block.
			let is_bare = !params.header.digest().logs().last().is_some_and(is_seal);
			if is_bare && self.chain.may_prepare_early(whole, parent) {
				events.send(Event::Executing(whole.clone()));
			}
		}
		let executing_since = Instant::now();
		let mut imported = match self.client.import_block(params).await {
			Ok(ImportResult::Imported(imported)) => imported,
			Ok(other) => return Ok(other),
			Err(error) => {
				let verdict = whole.and_then(|it| self.chain.judge_failure(it, &error.to_string()));
				self.chain.note_failure(&header, executing_since, verdict.is_some());
				let Some(event) = verdict else { return Err(error) };
				events.send(event);
				if !has_sender {
					return Err(error);
				}
				// B2: honest peers send only blocks that they have executed. For an error, sync would blame
				// nobody and start over.
				warn!(target: LOG_TARGET, "Error importing block {:?}: {error}", block.hash);
				return Ok(ImportResult::KnownBad);
			}
		};
		// Sync goes on block by block if no warp succeeds.
		self.chain.warping.store(false, Ordering::Relaxed);

		let hold =
			forks.tree.header(parent).filter(|_| is_recent).map(|p| authoring.hold(&header, p));
		if is_recent {
			forks.imported_at.insert(block, started);
		} else if !is_fetched {
			self.chain.note_old_import(slot, started);
		}
		forks.tree.insert(header.clone(), slot);
		// With long slots, a longer wait would run into the view's timeout.
		let longest =
			Duration::from_millis((self.chain.epoch().parameters.view_timeout_ms / 2).into());
		let hold_ms = hold.unwrap_or_default().min(longest).as_millis().saturated_into();
		if is_news {
			events.send(Event::Spread(block.hash));
		}
		events.send(Event::Input(Input::Imported { header: header.clone(), slot, hold_ms }));

		imported.bad_justification = proof.is_err();
		if let Ok(Some(proof)) = proof {
			self.chain.apply_proof(&mut forks, proof.clone()).map_err(import_error)?;
			events.send(Event::Input(Input::Synced(proof)));
		}
		self.chain.follow_record(&mut forks).map_err(import_error)?;
		imported.needs_justification = from_sync
			&& self.chain.is_checkpoint_height(block.number)
			&& block.number - forks.tree.root().number > UNPROVED_SYNC;
		// This calls the runtime and lists the keystore, which finalization must not wait for.
		drop(forks);
		if !is_own {
			self.chain.look_for_own_key(&header).into_iter().for_each(|event| events.send(event));
		}
		Ok(ImportResult::Imported(imported))
	}

	/// The block that warp sync has proved, with its whole state.
	async fn import_state(
		&self,
		mut params: BlockImportParams<B>,
		block: BlockRef<B>,
	) -> Result<ImportResult, ConsensusError> {
		let target = self.chain.warp_target.lock().take_if(|it| it.proof.block() == block);
		let Some(target) = target else {
			let imported = self.chain.import_early_state(params).await;
			return imported.unwrap_or_else(|| Err(import_error(UNPROVED_STATE)));
		};
		let (mut forks, mut events) = self.lock().await;
		let entries = Archive::<B>::entries(&target, true);
		params.auxiliary.extend(entries.into_iter().map(|(key, value)| (key, Some(value))));
		params.justifications = Some((ENGINE_ID, target.proof.to_bytes()).into());
		(params.finalized, params.fork_choice) = (true, Some(ForkChoiceStrategy::Custom(true)));
		let result = self.client.import_block(params).await?;
		if matches!(result, ImportResult::Imported(_)) {
			events.send(self.chain.land(&mut forks, target).map_err(import_error)?);
		}
		Ok(result)
	}

	/// A block of the gap below a warp, which is stored and not executed.
	async fn import_history(
		&self,
		mut params: BlockImportParams<B>,
		block: BlockRef<B>,
	) -> Result<ImportResult, ConsensusError> {
		let is_past = block.number <= self.chain.handle.finality().block.number;
		if !is_past || self.chain.queue.get().is_none() {
			return Err(import_error(UNPROVED_STATE));
		}
		match self.judge_history(block).await {
			Verdict::Final => {
				params.fork_choice = Some(ForkChoiceStrategy::Custom(false));
				let early = self.chain.archive.early_proof(block.hash).map_err(import_error)?;
				if let Some((proof, predecessor)) = early.zip(self.chain.predecessor.as_ref()) {
					params.justifications = Some(proof.into());
					return predecessor.blocks.import_block(params).await;
				}
				let proof = self.chain.archive.first_kept(std::iter::once(block.number));
				let proof = proof.map_err(import_error)?;
				params.justifications = proof.map(|proof| (ENGINE_ID, proof.to_bytes()).into());
				self.client.import_block(params).await
			}
			Verdict::Forged => Ok(self.drop_history(ImportResult::KnownBad)),
			Verdict::Unknown => Ok(self.drop_history(ImportResult::MissingState)),
		}
	}

	/// An error would have sync ask for the same blocks at once, and peers refuse that the third time.
	fn drop_history(&self, result: ImportResult) -> ImportResult {
		self.chain.history.send_modify(History::note_dropped);
		result
	}

	/// New blocks wait in the same queue, so it asks no peer.
	async fn judge_history(&self, block: BlockRef<B>) -> Verdict {
		if let Ok(Some(hash)) = self.chain.database.hash(block.number.saturated_into()) {
			return if hash == block.hash { Verdict::Final } else { Verdict::Forged };
		}
		let mut history = self.chain.history.subscribe();
		let known = history.wait_for(|it| it.judge(block) != Verdict::Unknown);
		let patience = Duration::from_millis(History::<B::Hash>::PATIENCE_MS);
		let _ = tokio::time::timeout(patience, known).await;
		let verdict = history.borrow().judge(block);
		verdict
	}
}

#[async_trait::async_trait]
impl<B: BlockT> BlockImport<B> for PbftBlockImport<B> {
	type Error = ConsensusError;

	async fn check_block(&self, block: BlockCheckParams<B>) -> Result<ImportResult, Self::Error> {
		if self.chain.queue.get().is_some_and(|queue| queue.has_reached(block.hash)) {
			// It fails only once the voter task has ended.
			let _ = self.chain.events.send(Event::Dequeued(block.hash)).await;
		}
		let follows_early = self.chain.timing.early.lock().has_seen(&block.parent_hash);
		let name = BlockRef::<B> { number: block.number.saturated_into(), hash: block.hash };
		match self.client.check_block(block).await? {
			// K1: the verifier has it wait as well.
			ImportResult::UnknownParent if follows_early => Ok(ImportResult::imported(false)),
			ImportResult::UnknownParent if self.chain.is_in_gap(name.number) => {
				let is_forged = self.chain.history.borrow().judge(name) == Verdict::Forged;
				Ok(self.drop_history(if is_forged {
					ImportResult::KnownBad
				} else {
					ImportResult::MissingState
				}))
			}
			result => Ok(result),
		}
	}

	async fn import_block(
		&self,
		mut block: BlockImportParams<B>,
	) -> Result<ImportResult, Self::Error> {
		if let Some(verdict) = take_verdict(&mut block) {
			return Ok(verdict);
		}
		let wish = match block.origin {
			BlockOrigin::Own if !self.chain.may_seal(&block.header).await => {
				return Err(import_error("another node may hold this key, so the slot stays empty"))
			}
			// An honest author repeats a height when the anchor moves to a shorter fork.
			BlockOrigin::Own => self.claim_slot(&block.header).map(|()| Some(Need::Tip.into()))?,
			_ => self.chain.wanted.lock().get(&block.post_hash()).cloned(),
		};
		let foreign = self.chain.foreign_justifications(&block);
		let mut result = self.import(block, wish).await?;
		if let ImportResult::Imported(imported) = &mut result {
			for (name, justification) in foreign {
				imported.bad_justification |=
					self.chain.pass_on(name, justification).await.is_err();
			}
		}
		Ok(result)
	}
}

#[async_trait::async_trait]
impl<B: BlockT> JustificationImport<B> for PbftBlockImport<B> {
	type Error = ConsensusError;

	async fn on_start(&mut self) -> Vec<(B::Hash, NumberFor<B>)> {
		self.chain.awaited_justifications().await
	}

	async fn import_justification(
		&mut self,
		hash: B::Hash,
		number: NumberFor<B>,
		(engine, bytes): Justification,
	) -> Result<(), Self::Error> {
		let block = BlockRef::<B> { number: number.saturated_into(), hash };
		match self.chain.predecessor.as_ref().filter(|_| self.chain.is_asleep()) {
			Some(predecessor) if engine == predecessor.engine => {
				let mut import = predecessor.justifications.import();
				return import.import_justification(hash, number, (engine, bytes)).await;
			}
			_ if engine != ENGINE_ID => return self.chain.pass_on(block, (engine, bytes)).await,
			Some(_) => return Ok(()),
			None => {}
		}
		let Some(proof) = self.chain.verify_justification(block, &bytes).map_err(import_error)?
		else {
			// Failing would cost the peer its connection. Gossip brings the hand-overs in order.
			return Ok(());
		};
		let import = self.clone();
		let mut apply = Box::pin(async move {
			let (mut forks, mut events) = import.lock().await;
			import.chain.apply_proof(&mut forks, proof.clone()).map_err(import_error)?;
			events.send(Event::Input(Input::Synced(proof)));
			Ok(())
		});
		// The queue polls no block until this returns, and one may be ahead in line for the lock.
		apply.as_mut().now_or_never().unwrap_or_else(|| {
			tokio::task::spawn_blocking(move || {
				if let Err(error) = futures::executor::block_on(apply) {
					log::error!(target: LOG_TARGET, "Cannot finalize {block:?}: {error}");
				}
			});
			Ok(())
		})
	}
}
