//! What the node calls.

use super::*;
use frame_support::genesis_builder_helper;
use pbft_primitives::{EpochInfo, VoterId};
use sp_consensus_aura::{sr25519::AuthorityId, SlotDuration};
use sp_core::{crypto::KeyTypeId, OpaqueMetadata, H256};
use sp_genesis_builder::PresetId;
use sp_inherents::{CheckInherentsResult, InherentData};
use sp_runtime::transaction_validity::{TransactionSource, TransactionValidity};

type LazyBlock = <Block as sp_runtime::traits::Block>::LazyBlock;
type Context = frame_system::ChainContext<Runtime>;
type Executive = frame_executive::Executive<Runtime, Block, Context, Runtime, AllPalletsWithSystem>;

sp_api::impl_runtime_apis! {
	// CLINCH
	#[api_version(3)]
	impl pbft_primitives::PbftApi<Block> for Runtime {
		fn epoch() -> EpochInfo {
			Pbft::epoch()
		}

		fn incoming_voters() -> Option<Vec<VoterId>> {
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
			genesis_builder_helper::get_preset::<RuntimeGenesisConfig>(name, |_| None)
		}

		fn preset_names() -> Vec<PresetId> {
			Vec::new()
		}
	}
}
