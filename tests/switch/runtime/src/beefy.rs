//! BEEFY, which signs the root of an MMR of the chain's block hashes.

use super::*;
use codec::Encode;
use frame_support::weights::Weight;
use sp_consensus_beefy::{
	ecdsa_crypto::AuthorityId, AncestryHelper, AncestryHelperWeightInfo, Commitment, ConsensusLog,
	BEEFY_ENGINE_ID,
};
use sp_core::H256;
use sp_runtime::{traits::Keccak256, DigestItem};

impl pallet_beefy::Config for Runtime {
	type BeefyId = AuthorityId;
	type MaxAuthorities = MaxValidators;
	type MaxNominators = ConstU32<0>;
	type MaxSetIdSessionEntries = ConstU64<0>;
	type OnNewValidatorSet = ();
	type AncestryHelper = NoForkReports;
	type WeightInfo = ();
	type KeyOwnerProof = sp_core::Void;
	type EquivocationReportSystem = ();
}

impl pallet_mmr::Config for Runtime {
	const INDEXING_PREFIX: &'static [u8] = sp_mmr_primitives::INDEXING_PREFIX;
	type Hashing = Keccak256;
	type LeafData = pallet_mmr::ParentNumberAndHash<Self>;
	type OnNewRoot = RootInHeader;
	type BlockHashProvider = pallet_mmr::DefaultBlockHashProvider<Self>;
	type WeightInfo = ();
}

/// Lets a node sign for a block whose state it does not have.
pub struct RootInHeader;

impl sp_mmr_primitives::OnNewRoot<H256> for RootInHeader {
	fn on_new_root(root: &H256) {
		let log = ConsensusLog::<AuthorityId>::MmrRoot(*root);
		System::deposit_log(DigestItem::Consensus(BEEFY_ENGINE_ID, log.encode()));
	}
}

/// Nobody has a bond here, so no report holds.
pub struct NoForkReports;

impl AncestryHelper<Header> for NoForkReports {
	type Proof = ();
	type ValidationContext = ();

	fn is_proof_optimal(_: &()) -> bool {
		false
	}

	fn extract_validation_context(_: Header) -> Option<()> {
		None
	}

	fn is_non_canonical(_: &Commitment<u32>, _: (), _: ()) -> bool {
		false
	}
}

impl AncestryHelperWeightInfo<Header> for NoForkReports {
	fn is_proof_optimal(_: &()) -> Weight {
		Weight::zero()
	}

	fn extract_validation_context() -> Weight {
		Weight::zero()
	}

	fn is_non_canonical(_: &()) -> Weight {
		Weight::zero()
	}
}
