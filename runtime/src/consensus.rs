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
	type OnChange = Turns;
}

impl pallet_dpos::Config for Runtime {
	type Keys = SessionKeys;
	type MaxProducers = ConstU32<MAX_PRODUCERS>;
	type ScheduleHandler = Turns;
}

/// Carries the schedule to Aura and PBFT, and PBFT's verdict on a change back.
pub struct Turns;

/// Aura moves to its next authority with each slot, so a turn is one key repeated.
fn authorities(producers: &[SessionKeys]) -> Vec<<Runtime as pallet_aura::Config>::AuthorityId> {
	let turn =
		|keys: &SessionKeys| core::iter::repeat_n(keys.aura.clone(), SLOTS_PER_TURN as usize);
	producers.iter().flat_map(turn).collect()
}

fn voters(producers: &[SessionKeys]) -> Vec<pbft_primitives::VoterId> {
	producers.iter().map(|keys| keys.pbft.clone()).collect()
}

impl pallet_dpos::ScheduleHandler<SessionKeys> for Turns {
	fn on_genesis(producers: &[SessionKeys]) {
		Aura::initialize_authorities(&authorities(producers));
		Pbft::initialize_voters(voters(producers));
	}

	fn on_proposed(producers: &[SessionKeys]) -> sp_runtime::DispatchResult {
		Pbft::propose(voters(producers))
	}

	fn on_active(producers: &[SessionKeys]) {
		// Aura's bound is that of a schedule times the turn, so nothing is cut off.
		Aura::change_authorities(frame_support::BoundedVec::truncate_from(authorities(producers)));
	}
}

impl pallet_pbft::OnChange for Turns {
	fn on_pending() {
		Dpos::note_pending();
	}

	fn on_handover() {
		Dpos::activate();
	}

	fn on_lapse() {
		Dpos::lapse();
	}
}
