//! The runtime's calls, as types.
//!
//! GRANDPA's client compiles only against a runtime type that has `GrandpaApi`. It calls that API
//! only for warp sync and to report double votes, and a benchmark has neither. Every call goes to the
//! chain's Wasm, so no body here ever runs.

#![allow(dead_code)]

use clinch_runtime::{Header, OpaqueBlock as Block};
use sp_consensus_aura::{sr25519::AuthorityId as AuraId, SlotDuration};
use sp_consensus_grandpa as grandpa;
use sp_core::{crypto::KeyTypeId, OpaqueMetadata, H256};
use sp_inherents::{CheckInherentsResult, InherentData};
use sp_runtime::{
	traits::Block as BlockT,
	transaction_validity::{TransactionSource, TransactionValidity},
	ApplyExtrinsicResult, ExtrinsicInclusionMode, OpaqueExtrinsic,
};

pub struct Runtime;

macro_rules! declared {
	($(impl $($api:ident)::+ <$($parameter:ident),*> { $(fn $name:ident $inputs:tt -> $output:ty;)* })*) => {
		sp_api::impl_runtime_apis! {$(
			impl $($api)::+ <$($parameter),*> for Runtime {
				$(fn $name $inputs -> $output { unreachable!("it runs in Wasm") })*
			}
		)*}
	};
}

type LazyBlock = <Block as BlockT>::LazyBlock;

declared! {
	impl sp_api::Core<Block> {
		fn version() -> sp_version::RuntimeVersion;
		fn initialize_block(_: &Header) -> ExtrinsicInclusionMode;
		fn execute_block(_: LazyBlock) -> ();
	}
	impl sp_api::Metadata<Block> {
		fn metadata() -> OpaqueMetadata;
		fn metadata_at_version(_: u32) -> Option<OpaqueMetadata>;
		fn metadata_versions() -> Vec<u32>;
	}
	impl sp_block_builder::BlockBuilder<Block> {
		fn inherent_extrinsics(_: InherentData) -> Vec<OpaqueExtrinsic>;
		fn check_inherents(_: LazyBlock, _: InherentData) -> CheckInherentsResult;
		fn apply_extrinsic(_: OpaqueExtrinsic) -> ApplyExtrinsicResult;
		fn finalize_block() -> Header;
	}
	impl sp_transaction_pool::runtime_api::TaggedTransactionQueue<Block> {
		fn validate_transaction(_: TransactionSource, _: OpaqueExtrinsic, _: H256) -> TransactionValidity;
	}
	impl sp_offchain::OffchainWorkerApi<Block> {
		fn offchain_worker(_: &Header) -> ();
	}
	impl sp_session::SessionKeys<Block> {
		fn generate_session_keys(_: Vec<u8>, _: Option<Vec<u8>>) -> sp_session::OpaqueGeneratedSessionKeys;
		fn decode_session_keys(_: Vec<u8>) -> Option<Vec<(Vec<u8>, KeyTypeId)>>;
	}
	impl sp_consensus_aura::AuraApi<Block, AuraId> {
		fn slot_duration() -> SlotDuration;
		fn authorities() -> Vec<AuraId>;
	}
	impl grandpa::GrandpaApi<Block> {
		fn grandpa_authorities() -> grandpa::AuthorityList;
		fn current_set_id() -> grandpa::SetId;
		fn generate_key_ownership_proof(_: grandpa::SetId, _: grandpa::AuthorityId) -> Option<grandpa::OpaqueKeyOwnershipProof>;
		fn submit_report_equivocation_unsigned_extrinsic(_: grandpa::EquivocationProof<H256, u32>, _: grandpa::OpaqueKeyOwnershipProof) -> Option<()>;
	}
}
