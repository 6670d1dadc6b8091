//! Only those who govern get the room and the priority of operational calls.

use crate::chain::*;
use clinch_runtime::*;
use codec::Encode;
use frame_support::dispatch::{
	DispatchClass::{self, Normal, Operational},
	GetDispatchInfo,
};
use pallet_collective::Call as CouncilCall;
use sp_keyring::Sr25519Keyring::{self, *};
use sp_runtime::{
	traits::{BlakeTwo256, Checkable, Hash},
	transaction_validity::InvalidTransaction,
};

fn class(signer: Sr25519Keyring, call: impl Into<RuntimeCall>) -> DispatchClass {
	let root = sp_io::storage::root(Default::default());
	let checked = signed(signer, call).check(&Default::default()).unwrap();
	assert_eq!(sp_io::storage::root(Default::default()), root, "a dry run has left a trace");
	checked.get_dispatch_info().class
}

fn set_code() -> RuntimeCall {
	frame_system::Call::set_code_without_checks { code: vec![1; 1 << 20] }.into()
}

fn through_proxy(real: Sr25519Keyring, call: impl Into<RuntimeCall>) -> RuntimeCall {
	let (real, call) = (real.to_account_id().into(), Box::new(call.into()));
	pallet_proxy::Call::proxy { real, force_proxy_type: None, call }.into()
}

fn add_proxy(real: Sr25519Keyring, proxy_type: ProxyType) {
	let delegate = Ferdie.to_account_id().into();
	apply(real, pallet_proxy::Call::add_proxy { delegate, proxy_type, delay: 0 }).unwrap().unwrap();
}

#[test]
fn a_root_call_is_operational_only_for_the_sudo_key_and_its_proxy() {
	with_chain(|| {
		let sudo: RuntimeCall = pallet_sudo::Call::sudo { call: set_code().into() }.into();
		let batch = pallet_utility::Call::batch { calls: vec![sudo.clone()] }.into();
		assert!(validate(signed(Alice, sudo.clone())).is_ok());
		for call in [set_code(), sudo.clone(), batch, through_proxy(Alice, sudo.clone())] {
			for signer in [Bob, Ferdie] {
				assert_eq!(validate(signed(signer, call.clone())), Err(EXHAUSTS.into()));
			}
		}
		add_proxy(Alice, ProxyType::Voting);
		let batch = pallet_utility::Call::batch { calls: vec![sudo.clone()] }.into();
		for call in [sudo.clone(), batch] {
			assert_eq!(class(Ferdie, through_proxy(Alice, call)), Normal);
		}
		apply(Alice, pallet_proxy::Call::remove_proxies {}).unwrap().unwrap();
		add_proxy(Alice, ProxyType::Any);
		assert_eq!(class(Ferdie, through_proxy(Alice, sudo)), Operational);
	});
}

#[test]
fn anyone_can_bring_the_authorized_code_and_no_other() {
	with_chain(|| {
		let bring =
			|byte| frame_system::Call::apply_authorized_upgrade { code: vec![byte; 1 << 20] };
		System::authorize_upgrade(RuntimeOrigin::root(), BlakeTwo256::hash(&[1; 1 << 20])).unwrap();
		assert!(validate(signed(Ferdie, bring(1))).is_ok());
		assert!(validate(UncheckedExtrinsic::new_bare(bring(1).into())).is_ok());
		assert_eq!(validate(signed(Ferdie, bring(2))), Err(EXHAUSTS.into()));
	});
}

#[test]
fn each_step_of_a_motion_is_operational_once_and_only_if_it_succeeds() {
	with_chain(|| {
		let motion: RuntimeCall = governance::Call::enact { call: set_code().into() }.into();
		let (hash, length) = (BlakeTwo256::hash_of(&motion), motion.encoded_size() as u32);
		// As `paymentInfo` gives it.
		let weight = signed(Bob, motion.clone()).get_dispatch_info().total_weight();
		let propose =
			CouncilCall::propose { threshold: 3, proposal: motion.into(), length_bound: length };
		let vote = |approve| CouncilCall::vote { proposal: hash, index: 0, approve };
		let close = |length_bound| CouncilCall::close {
			proposal_hash: hash,
			index: 0,
			proposal_weight_bound: weight,
			length_bound,
		};
		let take_step = |signer, call: RuntimeCall| {
			empty_the_block();
			assert_eq!(class(signer, call.clone()), Operational);
			apply(signer, call.clone()).unwrap().unwrap();
			assert_eq!(class(signer, call), Normal);
		};

		assert_eq!(class(Ferdie, propose.clone()), Normal);
		take_step(Bob, propose.into());
		assert_eq!(class(Ferdie, vote(true)), Normal);
		take_step(Bob, vote(true).into());
		assert_eq!(class(Bob, vote(false)), Normal);
		take_step(Charlie, vote(true).into());
		assert_eq!(validate(signed(Ferdie, close(length))), Err(EXHAUSTS.into()));
		add_proxy(Dave, ProxyType::Governance);
		let calls = vec![vote(true).into(), close(length).into()];
		assert_eq!(class(Dave, pallet_utility::Call::batch_all { calls }), Operational);
		take_step(Ferdie, through_proxy(Dave, vote(true)));
		assert_eq!(validate(signed(Ferdie, close(length - 1))), Err(EXHAUSTS.into()));
		take_step(Ferdie, close(length).into());
		assert!(upgrade::NextCode::<Runtime>::exists());
	});
}

#[test]
fn an_author_cannot_free_a_transaction_of_all_limits_by_wrapping_an_inherent() {
	with_chain(|| {
		add_proxy(Bob, ProxyType::Any);
		let wrapped = through_proxy(Bob, pallet_timestamp::Call::set { now: 0 });
		assert_eq!(apply(Ferdie, wrapped), Err(InvalidTransaction::MandatoryValidation.into()));
	});
}
