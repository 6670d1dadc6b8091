//! The calls that the node and its clients make into the runtime.

use crate::*;
use alloc::vec::Vec;
use frame_support::{genesis_builder_helper, weights::Weight};
use pallet_transaction_payment::{FeeDetails, RuntimeDispatchInfo};
use sp_consensus_aura::{sr25519::AuthorityId, SlotDuration};
use sp_core::{crypto::KeyTypeId, OpaqueMetadata, H256};
use sp_genesis_builder::PresetId;
use sp_inherents::{CheckInherentsResult, InherentData};
use sp_runtime::{
	traits::Block as BlockT,
	transaction_validity::{TransactionSource, TransactionValidity},
	ApplyExtrinsicResult, ExtrinsicInclusionMode,
};

#[cfg(feature = "runtime-benchmarks")]
frame_benchmarking::define_benchmarks!([pallet_dpos, Dpos][pallet_pbft, Pbft][pallet_seats, Seats]);

sp_api::impl_runtime_apis! {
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

		fn producer_of(author: Vec<u8>) -> Option<Vec<u8>> {
			let owner = Dpos::key_owner(sp_core::crypto::key_types::AURA, &author);
			owner.as_ref().map(codec::Encode::encode)
		}
	}

	#[api_version(2)]
	impl pallet_dpos::api::DposApi<Block, AccountId> for Runtime {
		fn schedules() -> pallet_dpos::api::Schedules<AccountId> {
			Dpos::schedules()
		}

		fn ranking(offset: u32, limit: u32) -> Vec<pallet_dpos::api::Ranked<AccountId>> {
			Dpos::ranking(offset, limit)
		}

		fn prospects(accounts: Vec<AccountId>) -> Vec<pallet_dpos::api::Prospect> {
			Dpos::prospects(accounts)
		}
	}

	impl upgrade::UpgradeApi<Block> for Runtime {
		fn node_rules() -> u32 {
			NODE_RULES
		}

		fn enact() {
			Upgrade::enact()
		}

		fn sign_verdict(code_hash: H256, verdict: upgrade::Verdict) -> Vec<UncheckedExtrinsic> {
			let calls = Upgrade::sign_verdict(code_hash, verdict).into_iter();
			calls.map(|call| UncheckedExtrinsic::new_bare(call.into())).collect()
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
		fn on_runtime_upgrade(checks: frame_try_runtime::UpgradeCheckSelect) -> (Weight, Weight) {
			let used = Executive::try_runtime_upgrade(checks).expect("the checks pass");
			(used, system::BlockWeights::get().max_block)
		}

		fn execute_block(
			block: <Block as BlockT>::LazyBlock,
			check_root: bool,
			check_signatures: bool,
			pallets: frame_try_runtime::TryStateSelect,
		) -> Weight {
			Executive::try_execute_block(block, check_root, check_signatures, pallets)
				.expect("the block and the checks pass")
		}
	}

	impl sp_consensus_aura::AuraApi<Block, AuthorityId> for Runtime {
		fn slot_duration() -> SlotDuration {
			SlotDuration::from_millis(pace::slot_ms())
		}

		fn authorities() -> Vec<AuthorityId> {
			pallet_aura::Authorities::<Runtime>::get().into()
		}
	}

	impl sp_session::SessionKeys<Block> for Runtime {
		fn generate_session_keys(
			owner: Vec<u8>,
			seed: Option<Vec<u8>>,
		) -> sp_session::OpaqueGeneratedSessionKeys {
			SessionKeys::generate(&owner, seed).into()
		}

		fn decode_session_keys(keys: Vec<u8>) -> Option<Vec<(Vec<u8>, KeyTypeId)>> {
			SessionKeys::decode_into_raw_public_keys(&keys)
		}
	}

	impl sp_api::Core<Block> for Runtime {
		fn version() -> RuntimeVersion {
			VERSION
		}

		fn initialize_block(header: &<Block as BlockT>::Header) -> ExtrinsicInclusionMode {
			Executive::initialize_block(header)
		}

		fn execute_block(block: <Block as BlockT>::LazyBlock) {
			Executive::execute_block(block)
		}
	}

	impl sp_block_builder::BlockBuilder<Block> for Runtime {
		fn inherent_extrinsics(data: InherentData) -> Vec<UncheckedExtrinsic> {
			data.create_extrinsics()
		}

		fn check_inherents(
			block: <Block as BlockT>::LazyBlock,
			data: InherentData,
		) -> CheckInherentsResult {
			data.check_extrinsics(&block)
		}

		fn apply_extrinsic(extrinsic: UncheckedExtrinsic) -> ApplyExtrinsicResult {
			Executive::apply_extrinsic(extrinsic)
		}

		fn finalize_block() -> Header {
			Executive::finalize_block()
		}
	}

	impl sp_transaction_pool::runtime_api::TaggedTransactionQueue<Block> for Runtime {
		fn validate_transaction(
			source: TransactionSource,
			transaction: UncheckedExtrinsic,
			at: H256,
		) -> TransactionValidity {
			Executive::validate_transaction(source, transaction, at)
		}
	}

	impl sp_offchain::OffchainWorkerApi<Block> for Runtime {
		fn offchain_worker(header: &<Block as BlockT>::Header) {
			Executive::offchain_worker(header)
		}
	}

	impl sp_genesis_builder::GenesisBuilder<Block> for Runtime {
		fn preset_names() -> Vec<PresetId> {
			presets::names()
		}

		fn get_preset(name: &Option<PresetId>) -> Option<Vec<u8>> {
			genesis_builder_helper::get_preset::<RuntimeGenesisConfig>(name, presets::get)
		}

		fn build_state(json: Vec<u8>) -> sp_genesis_builder::Result {
			genesis_builder_helper::build_state::<RuntimeGenesisConfig>(json)
		}
	}

	impl sp_api::Metadata<Block> for Runtime {
		fn metadata_versions() -> Vec<u32> {
			Runtime::metadata_versions()
		}

		fn metadata_at_version(version: u32) -> Option<OpaqueMetadata> {
			Runtime::metadata_at_version(version)
		}

		fn metadata() -> OpaqueMetadata {
			OpaqueMetadata::new(Runtime::metadata().into())
		}
	}

	impl frame_system_rpc_runtime_api::AccountNonceApi<Block, AccountId, Nonce> for Runtime {
		fn account_nonce(account: AccountId) -> Nonce {
			System::account_nonce(account)
		}
	}

	impl pallet_transaction_payment_rpc_runtime_api::TransactionPaymentApi<Block, Balance>
		for Runtime
	{
		fn query_weight_to_fee(weight: Weight) -> Balance {
			TransactionPayment::weight_to_fee(weight)
		}

		fn query_length_to_fee(bytes: u32) -> Balance {
			TransactionPayment::length_to_fee(bytes)
		}

		fn query_info(extrinsic: UncheckedExtrinsic, bytes: u32) -> RuntimeDispatchInfo<Balance> {
			TransactionPayment::query_info(extrinsic, bytes)
		}

		fn query_fee_details(extrinsic: UncheckedExtrinsic, bytes: u32) -> FeeDetails<Balance> {
			TransactionPayment::query_fee_details(extrinsic, bytes)
		}
	}
}
