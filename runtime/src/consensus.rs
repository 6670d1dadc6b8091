//! How the producers' schedule becomes Aura's authorities and PBFT's voters.

use crate::{pace::Scaled, *};
use alloc::vec::Vec;
use codec::MaxEncodedLen;
use frame_support::{
	parameter_types,
	traits::{ConstBool, ConstU128, ConstU32},
	weights::Weight,
};
use pallet_dpos::{Rules, WeightInfo};
use sp_runtime::Perbill;

/// Unless genesis says otherwise.
pub const SLOT_MS: u64 = 500;
pub const SLOTS_PER_TURN: u32 = 12;
pub const MAX_PRODUCERS: u32 = 210;
pub const BOND: Balance = 10_000 * UNIT;
pub const MIN_STAKE: Balance = UNIT;
/// In slots of [`SLOT_MS`].
pub const DAY: BlockNumber = (24 * 60 * 60 * 1_000 / SLOT_MS) as BlockNumber;

/// What a seat takes on a new public chain, in slots of [`SLOT_MS`].
pub const DEFAULT_RULES: Rules = Rules {
	share_of_median: Perbill::from_percent(25),
	share_of_issuance: Perbill::from_percent(1),
	turnout: Perbill::from_percent(15),
	standing_blocks: 3 * DAY,
	sign_of_life_blocks: 240,
	first_wait_blocks: 1_200,
	node_rules: pbft_primitives::NodeRules::FIRST,
};

pub(crate) type DposWeights = pallet_dpos::weights::Measured<Runtime>;

sp_runtime::impl_opaque_keys! {
	/// The keys that a producer's node signs with.
	#[derive(MaxEncodedLen)]
	pub struct SessionKeys {
		pub aura: Aura,
		pub pbft: Pbft,
	}
}

impl pace::Config for Runtime {}

impl pallet_timestamp::Config for Runtime {
	type Moment = u64;
	type OnTimestampSet = Aura;
	type MinimumPeriod = HalfASlot;
	type WeightInfo = pallet_timestamp::weights::SubstrateWeight<Self>;
}

impl pallet_aura::Config for Runtime {
	type AuthorityId = sp_consensus_aura::sr25519::AuthorityId;
	type MaxAuthorities = ConstU32<{ MAX_PRODUCERS * SLOTS_PER_TURN }>;
	type DisabledValidators = ();
	type AllowMultipleBlocksPerSlot = ConstBool<false>;
	type SlotDuration = SlotDuration;
}

impl pallet_pbft::Config for Runtime {
	type MaxVoters = ConstU32<MAX_PRODUCERS>;
	type SetVotersOrigin = frame_system::EnsureNever<()>;
	type OnChange = Turns;
	type EvidencePeriod = EvidencePeriod;
	type Punisher = crate::offences::Slashing;
	type Seals = crate::offences::AuraSeals;
	type WeightInfo = pallet_pbft::weights::Measured<Self>;
}

parameter_types! {
	/// Bonds stay locked for as long as evidence is accepted.
	pub EvidencePeriod: BlockNumber = pace::scale(7 * DAY, pace::slot_ms());
	pub SlotDuration: u64 = pace::slot_ms();
	pub HalfASlot: u64 = pace::slot_ms() / 2;
	pub const DefaultRules: Rules = DEFAULT_RULES;
	pub const SlashedShare: Perbill = Perbill::from_percent(100);
	pub const YearlyInflation: Perbill = Perbill::from_percent(1);
	pub const BlockPayShare: Perbill = Perbill::from_percent(25);
}

impl pallet_dpos::Config for Runtime {
	type Currency = Balances;
	type RuntimeHoldReason = RuntimeHoldReason;
	type Keys = SessionKeys;
	type ScheduleHandler = Turns;
	type WeightInfo = DposWeights;
	type DefaultScheduleSize = ConstU32<21>;
	type MinProducers = ConstU32<4>;
	type MaxProducers = ConstU32<MAX_PRODUCERS>;
	type MaxRanked = ConstU32<1_000>;
	type MaxApprovals = ConstU32<30>;
	type MaxUrlBytes = ConstU32<256>;
	type DefaultRankingPeriod = Scaled<120>;
	type SlotsPerTurn = ConstU32<SLOTS_PER_TURN>;
	type MaxMissedTurns = Scaled<5>;
	type Bond = ConstU128<BOND>;
	type BondLockPeriod = EvidencePeriod;
	type SlashedShare = SlashedShare;
	type MinStake = ConstU128<MIN_STAKE>;
	type UnstakeDelay = Scaled<{ 3 * DAY }>;
	type VoteHalfLife = Scaled<{ 365 * DAY }>;
	type BlocksPerYear = Scaled<{ 365 * DAY }>;
	type YearlyInflation = YearlyInflation;
	type BlockPayShare = BlockPayShare;
	type PaidStandbys = ConstU32<21>;
}

impl pallet_seats::Config for Runtime {
	type AuthorKey = sp_consensus_aura::sr25519::AuthorityId;
	type VoterKey = pbft_primitives::VoterId;
	type DefaultRules = DefaultRules;
	type WeightInfo = pallet_seats::weights::Measured<Self>;
}

impl frame_system::offchain::CreateTransactionBase<pallet_seats::Call<Self>> for Runtime {
	type Extrinsic = UncheckedExtrinsic;
	type RuntimeCall = RuntimeCall;
}

impl frame_system::offchain::CreateBare<pallet_seats::Call<Self>> for Runtime {
	fn create_bare(call: RuntimeCall) -> UncheckedExtrinsic {
		UncheckedExtrinsic::new_bare(call)
	}
}

impl authors::Config for Runtime {
	type MaxSlots = <Self as pallet_aura::Config>::MaxAuthorities;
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
	const FILLS_TURNS: bool = true;

	fn current_slot() -> u64 {
		pallet_aura::CurrentSlot::<Runtime>::get().into()
	}

	#[cfg(feature = "runtime-benchmarks")]
	fn set_slot(slot: u64) {
		pallet_aura::CurrentSlot::<Runtime>::set(slot.into());
	}

	#[cfg(feature = "runtime-benchmarks")]
	fn generate_keys(owner: &[u8]) -> (SessionKeys, Vec<u8>) {
		let generated = SessionKeys::generate(owner, None);
		(generated.keys, codec::Encode::encode(&generated.proof))
	}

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

	/// Aura's nodes read the authors from the state. Its digest lists them all, and traitors could swell
	/// proofs and evidence with one in every block.
	fn on_authors_changed() {
		let keys = Dpos::slot_authors().into_iter().map(|it| it.session_keys.aura).collect();
		pallet_aura::Authorities::<Runtime>::put(frame_support::BoundedVec::truncate_from(keys));
		Session::refresh();
	}

	fn on_governors_changed() {
		Governance::review();
	}

	fn rules_in_force() -> u32 {
		Pbft::rules_in_force()
	}

	fn wants_change() -> bool {
		Pbft::awaits_handover(Dpos::lowest_rules)
	}
}

impl pallet_pbft::OnChange for Turns {
	fn on_pending() {
		Dpos::note_pending();
	}

	fn on_handover() {
		Dpos::activate();
		Session::refresh();
	}

	fn on_lapse() {
		Dpos::lapse();
	}

	fn on_recovery(voters: &[pbft_primitives::VoterId], mut producers: &[u8]) {
		let named: Vec<_> = codec::Decode::decode(&mut producers).unwrap_or_default();
		let keys: Vec<&[u8]> = voters.iter().map(AsRef::as_ref).collect();
		Dpos::recover(pbft_primitives::KEY_TYPE, &keys, &named);
		Session::refresh();
	}

	fn incoming_rules() -> u32 {
		Dpos::lowest_rules()
	}

	fn weight() -> Weight {
		// The list of authors, the minimum size after a recovery, the settings, and each producer's rules.
		let reads = 4 + 2 * u64::from(MAX_PRODUCERS);
		let rest = <Runtime as frame_system::Config>::DbWeight::get().reads_writes(reads, 7);
		DposWeights::activate(MAX_PRODUCERS).saturating_add(rest)
	}
}

#[cfg(test)]
mod tests {
	use super::*;

	/// The benchmarks fill the ranking with 1,000 candidates, and a ranking reads no voter.
	#[test]
	fn ranking_takes_under_a_tenth_of_a_block() {
		let limits = sp_io::TestExternalities::default().execute_with(system::BlockWeights::get);
		let block = limits.max_block.ref_time();
		let ranking = DposWeights::rank(21).ref_time();
		assert!((1..block / 10).contains(&ranking), "{ranking} of {block}");
	}
}
