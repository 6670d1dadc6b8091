//! A chain of Alice to Dave, whose transactions go through the executive. Alice has the sudo key.

use clinch_runtime::*;
use codec::{Decode, Encode};
use frame_support::genesis_builder_helper;
use pallet_dpos::Producer;
use sp_keyring::{Ed25519Keyring, Sr25519Keyring};
use sp_keystore::{testing::MemoryKeystore, KeystoreExt};
use sp_runtime::{
	generic::{Era, SignedPayload},
	transaction_validity::{InvalidTransaction, TransactionSource, TransactionValidity},
	ApplyExtrinsicResult,
};

pub const EXHAUSTS: InvalidTransaction = InvalidTransaction::ExhaustsResources;

pub fn with_chain(test: impl FnOnce()) {
	let keyrings = Sr25519Keyring::iter().zip(Ed25519Keyring::iter()).take(4);
	let producers = keyrings.map(|(sr25519, ed25519)| Producer {
		account: sr25519.to_account_id(),
		session_keys: SessionKeys { aura: sr25519.public().into(), pbft: ed25519.public().into() },
	});
	let patch = presets::with_candidates(&Vec::from_iter(producers), 4);
	let mut genesis = serde_json::to_value(RuntimeGenesisConfig::default()).unwrap();
	sc_chain_spec::json_merge(&mut genesis, patch);
	let mut state = sp_io::TestExternalities::default();
	state.register_extension(KeystoreExt::new(MemoryKeystore::new()));
	state.execute_with(|| {
		genesis_builder_helper::build_state::<RuntimeGenesisConfig>(genesis.to_string().into())
			.unwrap();
		System::set_block_number(1);
		<Governance as frame_support::traits::Hooks<_>>::on_initialize(1);
		test()
	});
}

pub fn signed(signer: Sr25519Keyring, call: impl Into<RuntimeCall>) -> UncheckedExtrinsic {
	let (account, call) = (signer.to_account_id(), call.into());
	let nonce = codec::Compact(System::account_nonce(&account));
	// No tip, and no check of the metadata.
	let extensions = (Era::Immortal, nonce, [0u8, 0]).encode();
	let extensions = TransactionExtensions::decode(&mut &extensions[..]).unwrap();
	let payload = SignedPayload::new(call.clone(), extensions.clone()).unwrap();
	let signature = payload.using_encoded(|bytes| signer.sign(bytes));
	UncheckedExtrinsic::new_signed(call, account.into(), signature.into(), extensions)
}

/// The pool's check, which leaves the state as it is.
pub fn validate(transaction: UncheckedExtrinsic) -> TransactionValidity {
	sp_io::storage::start_transaction();
	let parent = System::parent_hash();
	let validity =
		Executive::validate_transaction(TransactionSource::External, transaction, parent);
	sp_io::storage::rollback_transaction();
	validity
}

pub fn apply(signer: Sr25519Keyring, call: impl Into<RuntimeCall>) -> ApplyExtrinsicResult {
	Executive::apply_extrinsic(signed(signer, call))
}

pub fn empty_the_block() {
	frame_system::BlockWeight::<Runtime>::kill();
	frame_system::BlockSize::<Runtime>::kill();
}

pub fn remark(bytes: usize) -> RuntimeCall {
	frame_system::Call::remark { remark: vec![0; bytes] }.into()
}

/// The call, behind a wrapper that says that it weighs nothing.
pub fn understated(call: RuntimeCall) -> RuntimeCall {
	pallet_sudo::Call::sudo_unchecked_weight { call: call.into(), weight: Default::default() }
		.into()
}
