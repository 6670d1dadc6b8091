//! How the producers' schedule becomes Aura's authorities and PBFT's voters.

use crate::*;
use alloc::vec::Vec;
use codec::MaxEncodedLen;
use frame_support::traits::{ConstBool, ConstU32, ConstU64};

pub const SLOT_MS: u64 = 500;
pub const SLOTS_PER_TURN: u32 = 12;
pub const MAX_PRODUCERS: u32 = 210;

sp_runtime::impl_opaque_keys! {
	/// The keys that a producer's node signs with.
	#[derive(MaxEncodedLen)]
	pub struct SessionKeys {
		pub aura: Aura,
		pub pbft: Pbft,
	}
}

impl pallet_timestamp::Config for Runtime {
	type Moment = u64;
	type OnTimestampSet = Aura;
	type MinimumPeriod = ConstU64<{ SLOT_MS / 2 }>;
	type WeightInfo = pallet_timestamp::weights::SubstrateWeight<Self>;
}

impl pallet_aura::Config for Runtime {
	type AuthorityId = sp_consensus_aura::sr25519::AuthorityId;
	type MaxAuthorities = ConstU32<{ MAX_PRODUCERS * SLOTS_PER_TURN }>;
	type DisabledValidators = ();
	type AllowMultipleBlocksPerSlot = ConstBool<false>;
	type SlotDuration = ConstU64<SLOT_MS>;
}

impl pallet_pbft::Config for Runtime {
	type MaxVoters = ConstU32<MAX_PRODUCERS>;
}

impl pallet_dpos::Config for Runtime {
	type Keys = SessionKeys;
	type MaxProducers = ConstU32<MAX_PRODUCERS>;
	type ScheduleHandler = Turns;
}

/// Aura moves to its next authority with each slot, so a turn is one key repeated.
pub struct Turns;

impl pallet_dpos::ScheduleHandler<SessionKeys> for Turns {
	fn on_genesis(producers: &[SessionKeys]) {
		let turn =
			|keys: &SessionKeys| core::iter::repeat_n(keys.aura.clone(), SLOTS_PER_TURN as usize);
		Aura::initialize_authorities(&producers.iter().flat_map(turn).collect::<Vec<_>>());
		Pbft::initialize_voters(producers.iter().map(|keys| keys.pbft.clone()).collect());
	}
}
