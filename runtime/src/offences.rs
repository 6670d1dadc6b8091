//! What double signing is under Aura, and what it costs.

use crate::{consensus::DposWeights, BlockNumber, Dpos, Header, Runtime, System};
use frame_support::{traits::Get, weights::Weight};
use pallet_dpos::WeightInfo;
use sp_consensus_aura::{
	digests::CompatibleDigestItem,
	sr25519::{AuthorityId, AuthoritySignature},
	Slot,
};
use sp_core::{ByteArray, H256};
use sp_runtime::{KeyTypeId, RuntimeAppPublic};

pub struct Slashing;

impl pallet_pbft::Punisher for Slashing {
	fn is_punishable(key_type: KeyTypeId, key: &[u8]) -> bool {
		Dpos::is_slashable(key_type, key)
	}

	fn punish(key_type: KeyTypeId, key: &[u8]) {
		Dpos::slash(key_type, key)
	}

	fn weight() -> Weight {
		DposWeights::slash()
	}
}

pub struct AuraSeals;

impl pallet_pbft::Seals<Header> for AuraSeals {
	const KEY_TYPE: KeyTypeId = AuthorityId::ID;

	fn are_rivals(author: &[u8], headers: &[Header; 2]) -> bool {
		let Ok(key) = AuthorityId::from_slice(author) else { return false };
		let is_liable = pallet_aura::Authorities::<Runtime>::get().contains(&key)
			|| Dpos::key_retired_at(AuthorityId::ID, author)
				.is_some_and(|at| was_author(at, headers));
		is_liable && sealed_both(&key, headers)
	}
}

/// A seal names no epoch, so whoever gets hold of a key can make rivals for any height. A retired key
/// therefore answers only for blocks that it could have made, and only while the chain remembers
/// their parents. Genesis is remembered for ever, which is why the time is checked here too.
fn was_author(retired_at: BlockNumber, headers: &[Header; 2]) -> bool {
	let memory: BlockNumber = <Runtime as frame_system::Config>::BlockHashCount::get();
	headers.iter().all(|header| header.number <= retired_at)
		&& System::block_number() <= retired_at.saturating_add(memory)
}

fn sealed_both(author: &AuthorityId, headers: &[Header; 2]) -> bool {
	match headers.each_ref().map(|header| sealed_by(author, header.clone())) {
		[Some((slot, hash)), Some((other_slot, other))] => slot == other_slot && hash != other,
		_ => false,
	}
}

/// The slot and the hash that the seal covers.
fn sealed_by(author: &AuthorityId, mut header: Header) -> Option<(Slot, H256)> {
	let seal: AuthoritySignature = header.digest.pop()?.as_aura_seal()?;
	let slot = header
		.digest
		.logs
		.iter()
		.find_map(CompatibleDigestItem::<AuthoritySignature>::as_aura_pre_digest)?;
	author.verify(&header.hash(), &seal).then(|| (slot, header.hash()))
}

#[cfg(test)]
mod tests {
	use super::*;
	use pallet_pbft::Seals;
	use sp_keyring::Sr25519Keyring::{self, Alice, Bob};
	use sp_runtime::{traits::Header as _, Digest, DigestItem};

	fn block(author: Sr25519Keyring, slot: u64, content: u8) -> Header {
		let claim =
			<DigestItem as CompatibleDigestItem<AuthoritySignature>>::aura_pre_digest(slot.into());
		let root = H256::repeat_byte(content);
		let mut header = Header::new(1, root, root, H256::zero(), Digest { logs: vec![claim] });
		let seal = AuthoritySignature::from(author.sign(header.hash().as_ref()));
		header.digest.push(DigestItem::aura_seal(seal));
		header
	}

	#[test]
	fn only_two_different_blocks_of_one_slot_and_one_current_key_are_rivals() {
		sp_io::TestExternalities::default().execute_with(|| {
			let rivals =
				|other| AuraSeals::are_rivals(&Alice.public(), &[block(Alice, 7, 0), other]);
			assert!(!rivals(block(Alice, 7, 1)));
			crate::Aura::initialize_authorities(&[Alice.public().into()]);
			assert!(rivals(block(Alice, 7, 1)));
			assert!(!rivals(block(Alice, 7, 0)));
			assert!(!rivals(block(Alice, 8, 1)));
			assert!(!rivals(block(Bob, 7, 1)));
		});
	}
}
