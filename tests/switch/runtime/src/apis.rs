//! What the node calls.

use super::*;
use frame_support::genesis_builder_helper;
use sp_consensus_aura::{sr25519::AuthorityId, SlotDuration};
use sp_consensus_beefy::{
	ecdsa_crypto::{AuthorityId as BeefyId, Signature as BeefySignature},
	DoubleVotingProof, ForkVotingProof, FutureBlockVotingProof, ValidatorSet,
};
use sp_consensus_grandpa::{AuthorityId as GrandpaId, AuthorityList, EquivocationProof};
use sp_core::{crypto::KeyTypeId, OpaqueMetadata, H256};
use sp_genesis_builder::PresetId;
use sp_inherents::{CheckInherentsResult, InherentData};
use sp_mmr_primitives::{AncestryProof, EncodableOpaqueLeaf, Error as MmrError, LeafProof};
use sp_runtime::{
	transaction_validity::{TransactionSource, TransactionValidity},
	OpaqueValue,
};

type LazyBlock = <Block as sp_runtime::traits::Block>::LazyBlock;
type Context = frame_system::ChainContext<Runtime>;
type Executive = frame_executive::Executive<Runtime, Block, Context, Runtime, AllPalletsWithSystem>;

#[cfg(feature = "runtime-benchmarks")]
frame_benchmarking::define_benchmarks!([pallet_pbft_switch, PbftSwitch]);

sp_api::impl_runtime_apis! {
	// CLINCH
	#[cfg(feature = "clinch")]
	#[api_version(3)]
	impl pbft_primitives::PbftApi<Block> for Runtime {
		fn epoch() -> pbft_primitives::EpochInfo {
			Pbft::epoch()
		}

		fn incoming_voters() -> Option<Vec<pbft_primitives::VoterId>> {
			Pbft::incoming_voters()
		}

		fn last_recovery() -> Option<pbft_primitives::RecoveryId> {
			Pbft::last_recovery()
		}

		fn prepares_early() -> bool {
			Pbft::prepares_early()
		}

		fn producer_of(_author: Vec<u8>) -> Option<Vec<u8>> {
			None
		}
	}

	// CLINCH
	#[cfg(feature = "clinch")]
	impl pallet_pbft_switch::SwitchApi<Block> for Runtime {
		fn readiness() -> pallet_pbft_switch::Readiness {
			PbftSwitch::readiness()
		}
	}

	impl sp_consensus_grandpa::GrandpaApi<Block> for Runtime {
		fn grandpa_authorities() -> AuthorityList {
			Grandpa::grandpa_authorities()
		}

		fn current_set_id() -> u64 {
			Grandpa::current_set_id()
		}

		fn generate_key_ownership_proof(_: u64, _: GrandpaId) -> Option<OpaqueValue> {
			None
		}

		fn submit_report_equivocation_unsigned_extrinsic(_: EquivocationProof<H256, u32>, _: OpaqueValue) -> Option<()> {
			None
		}
	}

	impl sp_consensus_beefy::BeefyApi<Block, BeefyId> for Runtime {
		fn beefy_genesis() -> Option<u32> {
			pallet_beefy::GenesisBlock::<Runtime>::get()
		}

		fn validator_set() -> Option<ValidatorSet<BeefyId>> {
			Beefy::validator_set()
		}

		fn generate_key_ownership_proof(_: u64, _: BeefyId) -> Option<OpaqueValue> {
			None
		}

		fn submit_report_double_voting_unsigned_extrinsic(
			_: DoubleVotingProof<u32, BeefyId, BeefySignature>,
			_: OpaqueValue,
		) -> Option<()> {
			None
		}

		fn submit_report_fork_voting_unsigned_extrinsic(
			_: ForkVotingProof<Header, BeefyId, OpaqueValue>,
			_: OpaqueValue,
		) -> Option<()> {
			None
		}

		fn submit_report_future_block_voting_unsigned_extrinsic(
			_: FutureBlockVotingProof<u32, BeefyId>,
			_: OpaqueValue,
		) -> Option<()> {
			None
		}
	}

	// BEEFY needs only the root. The nodes keep no leaves to prove.
	impl sp_mmr_primitives::MmrApi<Block, H256, u32> for Runtime {
		fn mmr_root() -> Result<H256, MmrError> {
			Ok(Mmr::mmr_root())
		}

		fn mmr_leaf_count() -> Result<u64, MmrError> {
			Ok(Mmr::mmr_leaves())
		}

		fn generate_proof(_: Vec<u32>, _: Option<u32>) -> Result<(Vec<EncodableOpaqueLeaf>, LeafProof<H256>), MmrError> {
			Err(MmrError::GenerateProof)
		}

		fn generate_ancestry_proof(_: u32, _: Option<u32>) -> Result<AncestryProof<H256>, MmrError> {
			Err(MmrError::GenerateProof)
		}

		fn verify_proof(_: Vec<EncodableOpaqueLeaf>, _: LeafProof<H256>) -> Result<(), MmrError> {
			Err(MmrError::Verify)
		}

		fn verify_proof_stateless(_: H256, _: Vec<EncodableOpaqueLeaf>, _: LeafProof<H256>) -> Result<(), MmrError> {
			Err(MmrError::Verify)
		}
	}

	impl frame_system_rpc_runtime_api::AccountNonceApi<Block, AccountId, u32> for Runtime {
		fn account_nonce(account: AccountId) -> u32 {
			System::account_nonce(account)
		}
	}

	impl sp_consensus_aura::AuraApi<Block, AuthorityId> for Runtime {
		fn authorities() -> Vec<AuthorityId> {
			pallet_aura::Authorities::<Runtime>::get().into()
		}

		fn slot_duration() -> SlotDuration {
			SlotDuration::from_millis(SLOT_MS)
		}
	}

	impl sp_session::SessionKeys<Block> for Runtime {
		fn decode_session_keys(bytes: Vec<u8>) -> Option<Vec<(Vec<u8>, KeyTypeId)>> {
			SessionKeys::decode_into_raw_public_keys(&bytes)
		}

		fn generate_session_keys(owner: Vec<u8>, seed: Option<Vec<u8>>) -> sp_session::OpaqueGeneratedSessionKeys {
			SessionKeys::generate(&owner, seed).into()
		}
	}

	impl sp_api::Core<Block> for Runtime {
		fn execute_block(block: LazyBlock) {
			Executive::execute_block(block)
		}

		fn initialize_block(header: &Header) -> sp_runtime::ExtrinsicInclusionMode {
			Executive::initialize_block(header)
		}

		fn version() -> RuntimeVersion {
			VERSION
		}
	}

	impl sp_api::Metadata<Block> for Runtime {
		fn metadata() -> OpaqueMetadata {
			OpaqueMetadata::new(Runtime::metadata().into())
		}

		fn metadata_at_version(version: u32) -> Option<OpaqueMetadata> {
			Runtime::metadata_at_version(version)
		}

		fn metadata_versions() -> Vec<u32> {
			Runtime::metadata_versions()
		}
	}

	impl sp_block_builder::BlockBuilder<Block> for Runtime {
		fn apply_extrinsic(extrinsic: Extrinsic) -> sp_runtime::ApplyExtrinsicResult {
			Executive::apply_extrinsic(extrinsic)
		}

		fn check_inherents(block: LazyBlock, inherents: InherentData) -> CheckInherentsResult {
			inherents.check_extrinsics(&block)
		}

		fn finalize_block() -> Header {
			Executive::finalize_block()
		}

		fn inherent_extrinsics(inherents: InherentData) -> Vec<Extrinsic> {
			inherents.create_extrinsics()
		}
	}

	impl sp_transaction_pool::runtime_api::TaggedTransactionQueue<Block> for Runtime {
		fn validate_transaction(from: TransactionSource, extrinsic: Extrinsic, at: H256) -> TransactionValidity {
			Executive::validate_transaction(from, extrinsic, at)
		}
	}

	impl sp_genesis_builder::GenesisBuilder<Block> for Runtime {
		fn build_state(json: Vec<u8>) -> sp_genesis_builder::Result {
			genesis_builder_helper::build_state::<RuntimeGenesisConfig>(json)
		}

		fn get_preset(name: &Option<PresetId>) -> Option<Vec<u8>> {
			genesis_builder_helper::get_preset::<RuntimeGenesisConfig>(name, genesis::preset)
		}

		fn preset_names() -> Vec<PresetId> {
			alloc::vec![sp_genesis_builder::LOCAL_TESTNET_RUNTIME_PRESET.into()]
		}
	}

	#[cfg(feature = "runtime-benchmarks")]
	impl frame_benchmarking::Benchmark<Block> for Runtime {
		fn benchmark_metadata(
			extra: bool,
		) -> (Vec<frame_benchmarking::BenchmarkList>, Vec<frame_support::traits::StorageInfo>) {
			use frame_support::traits::StorageInfoTrait;
			let mut lists = Vec::new();
			list_benchmarks!(lists, extra);
			(lists, AllPalletsWithSystem::storage_info())
		}

		fn dispatch_benchmark(
			config: frame_benchmarking::BenchmarkConfig,
		) -> Result<Vec<frame_benchmarking::BenchmarkBatch>, alloc::string::String> {
			use frame_support::traits::WhitelistedStorageKeys;
			let whitelist = AllPalletsWithSystem::whitelisted_storage_keys();
			let (inputs, mut batches) = ((&config, &whitelist), Vec::new());
			add_benchmarks!(inputs, batches);
			Ok(batches)
		}
	}

	#[cfg(feature = "try-runtime")]
	impl frame_try_runtime::TryRuntime<Block> for Runtime {
		fn on_runtime_upgrade(
			checks: frame_try_runtime::UpgradeCheckSelect,
		) -> (frame_support::weights::Weight, frame_support::weights::Weight) {
			let used = Executive::try_runtime_upgrade(checks).expect("the checks pass");
			(used, frame_system::limits::BlockWeights::default().max_block)
		}

		fn execute_block(
			block: LazyBlock,
			check_root: bool,
			check_signatures: bool,
			pallets: frame_try_runtime::TryStateSelect,
		) -> frame_support::weights::Weight {
			Executive::try_execute_block(block, check_root, check_signatures, pallets)
				.expect("the block and the checks pass")
		}
	}
}
