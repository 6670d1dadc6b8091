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
		[Some((slot, sealing)), Some((other_slot, other))] => {
			slot == other_slot && sealing != other
		}
		_ => false,
	}
}

/// What tells one act of sealing from another.
///
/// A second seal gives a block a second hash, which splits the voters as a second block does. The
/// rest of the signature does not count: under ECDSA, anyone can change it and keep it valid.
#[derive(PartialEq)]
struct Sealing {
	/// The hash that the seal covers.
	hash: H256,
	/// The signature's first 32 bytes. Under sr25519, ed25519 and ECDSA alike they commit to the
	/// signer's nonce, so it takes the secret key to make a seal with other ones.
	nonce: [u8; 32],
}

fn sealed_by(author: &AuthorityId, mut header: Header) -> Option<(Slot, Sealing)> {
	let seal: AuthoritySignature = header.digest.pop()?.as_aura_seal()?;
	let slot = header
		.digest
		.logs
		.iter()
		.find_map(CompatibleDigestItem::<AuthoritySignature>::as_aura_pre_digest)?;
	let (hash, nonce) = (header.hash(), *seal.as_slice().first_chunk()?);
	author.verify(&hash, &seal).then_some((slot, Sealing { hash, nonce }))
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
	fn only_two_seals_of_one_slot_and_one_current_key_are_rivals() {
		sp_io::TestExternalities::default().execute_with(|| {
			let rivals =
				|other| AuraSeals::are_rivals(&Alice.public(), &[block(Alice, 7, 0), other]);
			assert!(!rivals(block(Alice, 7, 1)));
			crate::Aura::initialize_authorities(&[Alice.public().into()]);
			assert!(rivals(block(Alice, 7, 1)));
			assert!(
				rivals(block(Alice, 7, 0)),
				"sr25519 seals the same block differently each time"
			);
			assert!(!rivals(block(Alice, 8, 1)));
			assert!(!rivals(block(Bob, 7, 1)));
		});
	}

	#[test]
	fn nobody_can_frame_an_author_with_a_copy_of_its_one_seal() {
		let honest = block(Alice, 7, 0);
		let frames = |edit: &dyn Fn(&mut Vec<u8>)| {
			let mut copy = honest.clone();
			let Some(DigestItem::Seal(_, seal)) = copy.digest.logs.last_mut() else { panic!() };
			edit(seal);
			sealed_both(&Alice.public().into(), &[honest.clone(), copy])
		};
		assert!(!frames(&|_| {}) && !frames(&|seal| seal.push(0)));
		assert!(!(0..512).any(|bit| frames(&|seal| seal[bit / 8] ^= 1 << (bit % 8))));
	}
}
