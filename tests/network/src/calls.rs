//! Signed calls.

use crate::Node;
use clinch_runtime::{
	AccountId, RuntimeCall, TransactionExtensions, UncheckedExtrinsic, UNIT, VERSION,
};
use codec::Encode;
use jsonrpsee::rpc_params;
use sp_core::{sr25519, Bytes, Pair, H256};
use sp_runtime::generic::{Era, SignedPayload};

/// Alice, who has root and most of the funds, makes these candidates the top of the ranking, and their number the schedule's size. It does not
/// wait for that to happen.
pub async fn elect(node: &Node, candidates: Vec<AccountId>) {
	let resize = pallet_dpos::Call::set_schedule_size { size: candidates.len() as u32 };
	let calls = vec![
		pallet_sudo::Call::sudo { call: Box::new(resize.into()) }.into(),
		pallet_dpos::Call::stake { amount: 10_000 * UNIT }.into(),
		pallet_dpos::Call::vote { candidates: candidates.try_into().unwrap() }.into(),
	];
	submit(node, pallet_utility::Call::batch_all { calls }.into()).await
}

/// One token.
pub fn transfer(sender: &sr25519::Pair, nonce: u32, genesis: H256, to: AccountId) -> Bytes {
	let call = pallet_balances::Call::transfer_keep_alive { dest: to.into(), value: UNIT };
	signed(sender, nonce, genesis, call.into())
}

async fn submit(node: &Node, call: RuntimeCall) {
	let alice = sr25519::Pair::from_string("//Alice", None).unwrap();
	let account = AccountId::from(alice.public());
	let nonce: u32 = node.call("system_accountNextIndex", rpc_params![&account]).await.unwrap();
	let extrinsic = signed(&alice, nonce, node.hash_at(0).await.unwrap(), call);
	node.call::<H256>("author_submitExtrinsic", rpc_params![extrinsic])
		.await
		.expect("the pool takes it");
}

fn signed(sender: &sr25519::Pair, nonce: u32, genesis: H256, call: RuntimeCall) -> Bytes {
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
		.using_encoded(|it| sender.sign(it));
	let account = AccountId::from(sender.public());
	UncheckedExtrinsic::new_signed(call, account.into(), signature.into(), extensions)
		.encode()
		.into()
}
