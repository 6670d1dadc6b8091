//! Calls with root's authority.

use crate::Node;
use clinch_runtime::{AccountId, RuntimeCall, TransactionExtensions, UncheckedExtrinsic, VERSION};
use codec::Encode;
use jsonrpsee::rpc_params;
use sp_core::{sr25519, Bytes, Pair, H256};
use sp_runtime::generic::{Era, SignedPayload};

/// Submits the call as `//Alice`, and does not wait for it.
pub async fn sudo(node: &Node, call: impl Into<RuntimeCall>) {
	let alice = sr25519::Pair::from_string("//Alice", None).unwrap();
	let account = AccountId::from(alice.public());
	let nonce: u32 = node.call("system_accountNextIndex", rpc_params![&account]).await.unwrap();
	let genesis = node.hash_at(0).await.unwrap();
	let call = Box::new(call.into());
	let call = RuntimeCall::Sudo(pallet_sudo::Call::sudo { call });
	let extensions: TransactionExtensions = (
		frame_system::CheckNonZeroSender::new(),
		frame_system::CheckSpecVersion::new(),
		frame_system::CheckTxVersion::new(),
		frame_system::CheckGenesis::new(),
		frame_system::CheckMortality::from(Era::Immortal),
		frame_system::CheckNonce::from(nonce),
		frame_system::CheckWeight::new(),
		pallet_transaction_payment::ChargeTransactionPayment::from(0),
		codec::Decode::decode(&mut &[0][..]).expect("0 turns the metadata check off"),
		frame_system::WeightReclaim::new(),
	);
	let implicit = (
		(),
		VERSION.spec_version,
		VERSION.transaction_version,
		genesis,
		genesis,
		(),
		(),
		(),
		None,
		(),
	);
	let signature = SignedPayload::from_raw(call.clone(), extensions.clone(), implicit)
		.using_encoded(|it| alice.sign(it));
	let extrinsic =
		UncheckedExtrinsic::new_signed(call, account.into(), signature.into(), extensions);
	node.call::<H256>("author_submitExtrinsic", rpc_params![Bytes(extrinsic.encode())])
		.await
		.expect("the pool takes it");
}
