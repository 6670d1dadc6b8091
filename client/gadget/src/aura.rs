//! What a chain that Aura authors plugs in.

mod headroom;
mod patience;

pub use headroom::{slot_portion, Headroom, TimelyProposer};
pub use patience::{clock_set_back, patient};

use crate::{chain::wall_ms, should_skip_slot, Authoring, Error};
use codec::{Codec, Encode};
use parking_lot::Mutex;
use pbft_core::host::{is_late, Losses};
use sc_consensus_aura::standalone::{check_header_slot_and_seal, find_pre_digest, slot_author};
use sc_consensus_slots::BackoffAuthoringBlocksStrategy;
use sp_api::ProvideRuntimeApi;
use sp_blockchain::HeaderBackend;
use sp_consensus_aura::{AuraApi, Slot};
use sp_core::{crypto::key_types::AURA, ecdsa, ByteArray, Pair};
use sp_keystore::Keystore;
use sp_runtime::{
	traits::{AtLeast32BitUnsigned, Block as BlockT, Header as _, Zero},
	SaturatedConversion,
};
use std::{cell::LazyCell, marker::PhantomData, sync::Arc, time::Duration};

/// Aura's slots, for [`crate::block_import`]. `P` is the authors' key pair.
///
/// A turn is however many slots in a row the authority list gives to one key.
pub fn slots<P, B, C>(client: Arc<C>) -> Result<Arc<dyn Authoring<B>>, Error>
where
	P: Pair<Public: Codec, Signature: Codec> + 'static,
	B: BlockT,
	C: ProvideRuntimeApi<B, Api: AuraApi<B, P::Public>> + HeaderBackend<B> + 'static,
{
	let slot_ms = slot_ms::<P, _, _>(&*client)?;
	Ok(Arc::new(Slots::<P, C> { client, slot_ms, losses: Default::default(), pair: PhantomData }))
}

struct Slots<P, C> {
	client: Arc<C>,
	slot_ms: u64,
	losses: Mutex<Losses>,
	pair: PhantomData<fn() -> P>,
}

fn slot_ms<P: Pair<Public: Codec>, B: BlockT, C>(client: &C) -> Result<u64, Error>
where
	C: ProvideRuntimeApi<B, Api: AuraApi<B, P::Public>> + HeaderBackend<B>,
{
	Ok(client.runtime_api().slot_duration(client.info().best_hash)?.as_millis().max(1))
}

impl<P, B, C> Authoring<B> for Slots<P, C>
where
	P: Pair<Public: Codec, Signature: Codec>,
	B: BlockT,
	C: ProvideRuntimeApi<B, Api: AuraApi<B, P::Public>> + Send + Sync,
{
	fn slot(&self, header: &B::Header) -> u64 {
		find_pre_digest::<B, P::Signature>(header).map_or(0, u64::from)
	}

	fn current_slot(&self) -> u64 {
		wall_ms() / self.slot_ms
	}

	fn slot_duration(&self) -> Option<Duration> {
		Some(Duration::from_millis(self.slot_ms))
	}

	fn author(&self, header: &B::Header) -> Option<Vec<u8>> {
		let authorities = self.client.runtime_api().authorities(*header.parent_hash()).ok()?;
		let slot = Authoring::<B>::slot(self, header);
		slot_author::<P>(slot.into(), &authorities).map(Encode::encode)
	}

	fn is_sealed(&self, header: &B::Header) -> bool {
		self.client.runtime_api().authorities(*header.parent_hash()).is_ok_and(|keys| {
			check_header_slot_and_seal::<B, P>(u64::MAX.into(), header.clone(), &keys).is_ok()
		})
	}

	fn has_canonical_seal(&self, header: &B::Header) -> bool {
		let seal = header.digest().logs().last().and_then(|it| it.as_seal());
		seal.is_none_or(|(_, signature)| is_canonical(signature))
	}

	fn hold(&self, header: &B::Header, parent: &B::Header) -> Duration {
		let [slot, parent_slot] = [header, parent].map(|it| Authoring::<B>::slot(self, it));
		// Genesis has no slot, so block 1 skips none.
		let skips = !parent.number().is_zero() && slot > parent_slot.saturating_add(1);
		let age_ms = wall_ms().saturating_sub(slot.saturating_mul(self.slot_ms));
		let round = LazyCell::new(|| {
			self.client.runtime_api().authorities(parent.hash()).unwrap_or_default()
		});
		let has_lost = self.losses.lock().recur_at(slot, parent_slot, || round.len() as u64);
		let is_shaky = has_lost || is_late(age_ms, self.slot_ms);
		let may_be_orphaned = skips || is_shaky && ends_turn::<P>(slot, &round);
		Duration::from_millis(if may_be_orphaned { self.slot_ms } else { 0 })
	}

	fn round(&self, parent: B::Hash) -> Option<u64> {
		Some(self.client.runtime_api().authorities(parent).ok()?.len() as u64)
	}

	fn holds_key(&self, keystore: &dyn Keystore, author: &[u8]) -> bool {
		keystore.keys(AURA).is_ok_and(|held| held.iter().any(|key| key == author))
	}

	fn may_author(&self, keystore: &dyn Keystore, parent: B::Hash) -> Option<bool> {
		let authorities = self.client.runtime_api().authorities(parent).ok()?;
		let held = keystore.keys(AURA).ok()?;
		Some(authorities.iter().any(|key| held.iter().any(|held| held == key.as_slice())))
	}
}

/// Half the order of secp256k1, big-endian.
const HALF_ORDER: [u8; 32] =
	sp_core::hex2array!("7fffffffffffffffffffffffffffffff5d576e7357a4501ddfe92f46681b20a0");

/// Anyone can negate the `s` of an ECDSA signature `r ++ s ++ v`, and signers give the lower of the
/// two. Signatures of sr25519 and ed25519 are a byte shorter, and only their signer can make another.
fn is_canonical(signature: &[u8]) -> bool {
	signature.len() != ecdsa::SIGNATURE_SERIALIZED_SIZE || signature[32..64] <= HALF_ORDER[..]
}

fn ends_turn<P: Pair>(slot: u64, authorities: &[P::Public]) -> bool {
	let author = |slot: u64| slot_author::<P>(slot.into(), authorities);
	author(slot) != author(slot.saturating_add(1))
}

/// F3 and K3, for Aura's `backoff_authoring_blocks`.
#[derive(Clone, Copy, Debug)]
pub struct Backoff;

impl<N: AtLeast32BitUnsigned> BackoffAuthoringBlocksStrategy<N> for Backoff {
	fn should_backoff(&self, head: N, head_slot: Slot, finalized: N, slot: Slot, _: &str) -> bool {
		let unfinalized = head.saturating_sub(finalized).saturated_into();
		// The runtime would panic on a block whose slot is not after its parent's.
		slot <= head_slot
			|| should_skip_slot(unfinalized, u64::from(slot).saturating_sub(head_slot.into()))
	}
}

#[cfg(test)]
mod tests {
	use super::*;
	use sp_consensus_aura::sr25519::AuthorityPair;
	use sp_core::U256;

	#[test]
	fn nothing_is_authored_on_a_block_of_this_slot_or_a_later_one() {
		let waits = |head: u64| Backoff.should_backoff(5u32, head.into(), 5, 100.into(), "");
		assert_eq!([99, 100, 196].map(waits), [false, true, true]);
	}

	#[test]
	fn the_second_ecdsa_seal_that_anyone_can_make_is_not_canonical() {
		let order = U256::from_big_endian(&HALF_ORDER) * 2u8 + 1u8;
		for seed in 1..=20 {
			let (author, hash) = (ecdsa::Pair::from_seed(&[seed; 32]), [seed; 32]);
			let seal = author.sign(&hash);
			let mut copy = seal;
			let negated = order - U256::from_big_endian(&seal.0[32..64]);
			copy.0[32..64].copy_from_slice(&negated.to_big_endian());
			copy.0[64] ^= 1;
			assert!(ecdsa::Pair::verify(&copy, hash, &author.public()));
			assert!(is_canonical(&seal.0) && !is_canonical(&copy.0));
			assert!(is_canonical(&AuthorityPair::from_seed(&[seed; 32]).sign(&hash).encode()));
		}
	}

	#[test]
	fn a_turn_ends_where_the_key_changes() {
		let keys = |seeds: &[u8]| -> Vec<_> {
			seeds.iter().map(|&seed| AuthorityPair::from_seed(&[seed; 32]).public()).collect()
		};
		let ends = |seeds| -> Vec<_> {
			(0..7).filter(|&slot| ends_turn::<AuthorityPair>(slot, &keys(seeds))).collect()
		};
		assert_eq!(ends(&[1, 1, 1, 2, 2, 2]), [2, 5]);
		assert_eq!(ends(&[1, 2]), [0, 1, 2, 3, 4, 5, 6]);
		assert_eq!(ends(&[1]), [0; 0]);
	}
}
