//! Aura on a node whose clock may be wrong (K1, K2).

use crate::{
	chain::{is_host_failure, wall_ms, with_verdict, Chain},
	BlockRef, Error, Link, LOG_TARGET,
};
use codec::{Codec, Encode};
use pbft_core::host::{is_early, is_whole, Clocks};
use sc_consensus::{BlockImportParams, ImportResult, Verifier};
use sc_consensus_aura::standalone::{check_header_slot_and_seal, slot_author};
use sp_api::ProvideRuntimeApi;
use sp_blockchain::HeaderBackend;
use sp_consensus::BlockOrigin;
use sp_consensus_aura::AuraApi;
use sp_core::Pair;
use sp_runtime::{
	traits::{Block as BlockT, Header as _},
	SaturatedConversion,
};
use std::{
	marker::PhantomData,
	sync::Arc,
	time::{Duration, Instant},
};

/// Wraps `sc_consensus_aura::build_verifier`, for an import queue that ends in the gadget's import.
///
/// Aura blames the sender of a block whose slot has not come. With this, the block waits until it has,
/// and the node learns how wrong its own clock is. A block that is proved final skips Aura's checks, which
/// speeds up a full sync. `P` is the authors' key pair.
pub fn patient<P, B, C>(
	aura: impl Verifier<B>,
	client: Arc<C>,
	link: &Link<B>,
) -> Result<impl Verifier<B>, Error>
where
	P: Pair<Public: Codec, Signature: Codec>,
	B: BlockT,
	C: ProvideRuntimeApi<B, Api: AuraApi<B, P::Public>> + HeaderBackend<B>,
{
	let (slot_ms, chain) = (super::slot_ms::<P, _, _>(&*client)?, link.import.chain.clone());
	Ok(Patient::<P, _, _, _> { aura, client, chain, slot_ms, pair: PhantomData })
}

/// Ends once the wall clock has been set back. Aura's authoring task must start anew then: it takes no
/// slot until the clock has passed the latest that it has seen.
pub async fn clock_set_back() {
	let started = Instant::now();
	let start_by_wall = || wall_ms().saturating_sub(started.elapsed().as_millis() as u64);
	let mut latest = start_by_wall();
	while latest < start_by_wall() + Clocks::WRONG_MS {
		latest = latest.max(start_by_wall());
		tokio::time::sleep(Duration::from_secs(1)).await;
	}
}

/// Whether Aura's verifier has failed because the runtime has refused the block's inherents, or stopped on
/// them. For a well sealed block, any other error is the node's own. The SDK hands over only the text.
fn are_inherents_refused(error: &str) -> bool {
	error.strip_prefix("Error checking block inherents ").is_some_and(|cause| {
		cause.starts_with("CheckInherents")
			|| cause.contains("AbortedDueTo") && !is_host_failure(cause)
	})
}

struct Patient<P, B: BlockT, C, V> {
	aura: V,
	client: Arc<C>,
	chain: Arc<Chain<B>>,
	slot_ms: u64,
	pair: PhantomData<fn() -> P>,
}

impl<P, B, C, V> Patient<P, B, C, V>
where
	P: Pair<Public: Codec, Signature: Codec>,
	B: BlockT,
	C: ProvideRuntimeApi<B, Api: AuraApi<B, P::Public>> + HeaderBackend<B>,
	V: Verifier<B>,
{
	/// By the authors that the block `at` names. `None` if the node cannot read its state.
	fn is_sealed(&self, header: &B::Header, at: B::Hash) -> Option<bool> {
		let keys = self.client.runtime_api().authorities(at).ok()?;
		Some(check_header_slot_and_seal::<B, P>(u64::MAX.into(), header.clone(), &keys).is_ok())
	}

	/// For a block whose slot has come and whose parent is imported. Aura's checks run the runtime on
	/// the body, so they come only after the block is admitted (B1), and their failure counts (B2).
	async fn verify_due(
		&self,
		params: BlockImportParams<B>,
	) -> Result<BlockImportParams<B>, String> {
		let (header, origin, started) = (params.header.clone(), params.origin, Instant::now());
		let is_sealed = || self.is_sealed(&header, *header.parent_hash());
		if let Some(refusal) = self.chain.foresee_refusal(&params) {
			return match is_sealed() {
				Some(true) => Ok(with_verdict(params, self.chain.refuse_sealed(&header, refusal))),
				Some(false) => Err("its seal is not its author's".into()),
				None => Ok(with_verdict(params, ImportResult::MissingState)),
			};
		}
		let body = params.body.clone().unwrap_or_default();
		let error = match self.aura.verify(params).await {
			Ok(verified) => return Ok(verified),
			Err(error) => error,
		};
		let (is_sealed, is_refused) = (is_sealed(), are_inherents_refused(&error));
		if is_sealed == Some(true) {
			let is_to_blame = is_refused && is_whole(&B::new(header.clone(), body));
			self.chain.note_sealed(&Arc::new(header.clone()));
			self.chain.note_failure(&header, started, is_to_blame);
		}
		if is_sealed == Some(false) || is_refused {
			return Err(error);
		}
		// An error would be held against the sender, which is often the block's producer.
		log::warn!(target: LOG_TARGET, "This node has failed to verify block {:?}: {error}", header.hash());
		Ok(with_verdict(BlockImportParams::new(origin, header), ImportResult::MissingState))
	}
}

#[async_trait::async_trait]
impl<P, B, C, V> Verifier<B> for Patient<P, B, C, V>
where
	P: Pair<Public: Codec, Signature: Codec>,
	B: BlockT,
	C: ProvideRuntimeApi<B, Api: AuraApi<B, P::Public>> + HeaderBackend<B>,
	V: Verifier<B>,
{
	async fn verify(
		&self,
		mut params: BlockImportParams<B>,
	) -> Result<BlockImportParams<B>, String> {
		let Chain { authoring, handle, timing, .. } = &*self.chain;
		let is_executed = !params.with_state() && !params.state_action.skip_execution_checks();
		if !is_executed || params.origin == BlockOrigin::File {
			return self.aura.verify(params).await;
		}
		let (slot, parent, arrived) =
			(authoring.slot(&params.header), *params.header.parent_hash(), timing.now());
		let (number, hash) = ((*params.header.number()).saturated_into(), params.post_hash());
		// Keys that have long been retired could seal a block further down.
		let is_live = handle.finality().block.number < number;
		let (is_new, follows_early) = {
			let early = timing.early.lock();
			(!early.has_seen(&hash), early.has_seen(&parent))
		};
		let lacks_parent = follows_early && !matches!(self.client.number(parent), Ok(Some(_)));
		let is_early = is_early(slot, authoring.current_slot());
		// The parent has no state to say who may author, so the best block's has to do.
		let at = if lacks_parent { self.client.info().best_hash } else { parent };
		let authorities = || self.client.runtime_api().authorities(at).ok();

		let is_proved = self.chain.is_proved_ahead(BlockRef::<B> { number, hash });

		let params = if !is_early && !lacks_parent && is_proved && params.body.is_some() {
			// Honest voters have made Aura's checks. Its execution ties the body to the header.
			params.post_digests.extend(params.header.digest_mut().pop());
			params.post_hash = Some(hash);
			params
		} else if !is_early && !lacks_parent {
			self.verify_due(params).await?
		} else if !is_early && !timing.early.lock().holds(&parent) {
			return Ok(with_verdict(params, ImportResult::UnknownParent));
		} else {
			let block = B::new(params.header.clone(), params.body.clone().unwrap_or_default());
			let Some(is_sealed) = self.is_sealed(&params.header, at) else {
				return Ok(with_verdict(params, ImportResult::MissingState));
			};
			let is_altered = is_sealed && !authoring.has_canonical_seal(&params.header);
			if !is_live || !is_sealed && lacks_parent || is_altered {
				return Ok(with_verdict(params, ImportResult::MissingState));
			} else if !is_sealed || !is_whole(&block) {
				return Err("its seal is not its author's, or its body is not its header's".into());
			}
			timing.early.lock().insert(slot, block);
			timing.arrival.notify_one();
			// Sync then goes on with the rest of its batch, and blames nobody.
			with_verdict(params, ImportResult::AlreadyInChain)
		};
		if is_new && is_live {
			let author = || slot_author::<P>(slot.into(), &authorities()?).map(Encode::encode);
			timing.clocks.lock().note(slot.saturating_mul(self.slot_ms), arrived, author);
		}
		Ok(params)
	}
}

#[cfg(test)]
mod tests {
	use super::are_inherents_refused;

	#[test]
	fn only_the_runtimes_answer_is_held_against_a_sealed_block() {
		let check = |cause: &str| format!("Error checking block inherents {cause}");
		let trap = |message: &str| {
			let trap = format!("AbortedDueToTrap(MessageWithBacktrace {{ message: {message:?} }})");
			check(&format!("Client(Application(Execution({trap})))"))
		};
		let of_the_block = [
			check("CheckInherents(Application(TooFarInFuture))"),
			check("CheckInherentsUnknownError([0, 0, 0, 0, 0, 0, 0, 0])"),
			trap("wasm trap: wasm `unreachable` instruction executed"),
		];
		let of_the_node = [
			trap("host code panicked while being called by the runtime: Critical database error"),
			check("Client(UnknownBlock(\"State already discarded for 0x01\"))"),
			"Could not fetch authorities at 0x01: Invalid authorities set".into(),
			"Api called for an unknown Block: State already discarded for 0x01".into(),
			"Inherent error: Database error".into(),
		];
		assert_eq!(of_the_block.map(|it| are_inherents_refused(&it)), [true; 3]);
		assert_eq!(of_the_node.map(|it| are_inherents_refused(&it)), [false; 5]);
	}
}
