//! Signed calls, and what they leave in the state.

use crate::{until, Node};
use clinch_runtime::{
	pace::SlotMs, AccountId, Balance, Runtime, RuntimeCall, TransactionExtensions,
	UncheckedExtrinsic, UNIT, VERSION,
};
use codec::{Decode, Encode};
use jsonrpsee::rpc_params;
use sp_core::{sr25519, Bytes, Pair, H256};
use sp_runtime::generic::{Era, SignedPayload};

const AMOUNT: Balance = UNIT / 100;

/// Alice, who has root and most of the funds, makes these candidates the top of the ranking, and their
/// number the schedule's size. It waits until each can be elected, so that one change brings them all,
/// but not for that change.
pub async fn elect(node: &Node, candidates: Vec<AccountId>) {
	until("their nodes are known to run", async || {
		let at = node.call("chain_getBlockHash", rpc_params![]).await?;
		let key = pallet_dpos::Contenders::<Runtime>::hashed_key().into();
		let contenders: Vec<(AccountId, u32)> = stored(node, key, at).await.unwrap_or_default();
		let key = pallet_dpos::ActiveSchedule::<Runtime>::hashed_key().into();
		let active: pallet_dpos::ScheduleOf<Runtime> = stored(node, key, at).await?;
		let known =
			active.producers.iter().map(|it| &it.account).chain(contenders.iter().map(|it| &it.0));
		candidates.iter().all(|who| known.clone().any(|it| it == who)).then_some(())
	})
	.await;
	let resize = pallet_dpos::Call::set_schedule_size { size: candidates.len() as u32 };
	let calls = vec![
		pallet_sudo::Call::sudo { call: Box::new(resize.into()) }.into(),
		pallet_dpos::Call::stake { amount: 10_000 * UNIT }.into(),
		pallet_dpos::Call::vote { candidates: candidates.try_into().unwrap() }.into(),
	];
	submit(node, pallet_utility::Call::batch_all { calls }.into()).await
}

/// A transfer to each of these accounts, in one extrinsic.
pub fn transfers(sender: &sr25519::Pair, nonce: u32, genesis: H256, to: &[AccountId]) -> Bytes {
	let transfer = |to: &AccountId| {
		pallet_balances::Call::transfer_keep_alive { dest: to.clone().into(), value: AMOUNT }.into()
	};
	let call = match to {
		[one] => transfer(one),
		many => {
			pallet_utility::Call::batch_all { calls: many.iter().map(transfer).collect() }.into()
		}
	};
	signed(sender, nonce, genesis, call)
}

/// How many of those transfers an account has got by this block.
pub async fn transfers_to(node: &Node, account: &AccountId, block: H256) -> u32 {
	type Info = frame_system::AccountInfo<u32, pallet_balances::AccountData<Balance>>;
	let key = frame_system::Account::<Runtime>::hashed_key_for(account);
	stored(node, key, block).await.map_or(0, |info: Info| (info.data.free / AMOUNT) as u32)
}

/// The share of the weight for ordinary calls that this block has used.
pub async fn fullness(node: &Node, block: H256) -> Option<f64> {
	let key = frame_system::BlockWeight::<Runtime>::hashed_key().into();
	let used: frame_system::ConsumedWeight = stored(node, key, block).await?;
	let slot_ms: u64 = stored(node, SlotMs::<Runtime>::hashed_key().into(), block).await?;
	let limits = sp_state_machine::BasicExternalities::new_empty().execute_with(|| {
		SlotMs::<Runtime>::put(slot_ms);
		<Runtime as frame_system::Config>::BlockWeights::get()
	});
	let normal = Default::default();
	Some(used.get(normal).ref_time() as f64 / limits.get(normal).max_total?.ref_time() as f64)
}

async fn stored<T: Decode>(node: &Node, key: Vec<u8>, at: H256) -> Option<T> {
	let value: Option<Bytes> = node.call("state_getStorage", rpc_params![Bytes(key), at]).await?;
	T::decode(&mut &value?[..]).ok()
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

/// An immortal transaction with no tip.
pub fn signed(sender: &sr25519::Pair, nonce: u32, genesis: H256, call: RuntimeCall) -> Bytes {
	let extensions: TransactionExtensions = (
		frame_system::CheckNonZeroSender::new(),
		frame_system::CheckSpecVersion::new(),
		frame_system::CheckTxVersion::new(),
		frame_system::CheckGenesis::new(),
		frame_system::CheckMortality::from(Era::Immortal),
		frame_system::CheckNonce::from(nonce),
		frame_system::CheckWeight::new(),
		pallet_transaction_payment::ChargeTransactionPayment::from(0),
		Decode::decode(&mut &[0][..]).expect("0 turns the metadata check off"),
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
