//! Acting for an account that stays offline.

use crate::chain::*;
use clinch_runtime::*;
use frame_support::dispatch::GetDispatchInfo;
use pallet_dpos::Standing;

/// Whether the filter lets the call through, whatever it then does.
fn may(proxy: Id, inner: RuntimeCall) -> bool {
	System::reset_events();
	let inner = pallet_utility::Call::batch_all { calls: vec![inner] }.into();
	call(
		proxy,
		pallet_proxy::Call::proxy {
			real: account(1).into(),
			force_proxy_type: None,
			call: Box::new(inner),
		},
	)
	.unwrap();
	let result = error(frame_system::Error::<Runtime>::CallFiltered);
	let filtered = pallet_proxy::Event::ProxyExecuted { result }.into();
	System::events().iter().all(|it| it.event != filtered)
}

#[test]
fn each_kind_of_proxy_may_do_its_own_part_and_move_no_funds() {
	with_chain(4, OPEN, |_| {
		let add = |id, proxy_type| pallet_proxy::Call::add_proxy {
			delegate: account(id).into(),
			proxy_type,
			delay: 0,
		};
		let kinds =
			[ProxyType::Voting, ProxyType::Producing, ProxyType::Governance, ProxyType::Any];
		(10..).zip(kinds).for_each(|(id, kind)| call(1, add(id, kind)).unwrap());
		let (session_keys, url) = (keys_in_use(1).unwrap(), Default::default());
		let cases: [(RuntimeCall, &[Id]); 6] = [
			(DposCall::stake { amount: UNIT }.into(), &[10, 13]),
			(
				DposCall::set_keys { session_keys: session_keys.clone(), proof: vec![] }.into(),
				&[11, 13],
			),
			(
				pallet_collective::Call::vote { proposal: hash_at(0), index: 0, approve: true }
					.into(),
				&[12, 13],
			),
			(DposCall::register { session_keys, proof: vec![], url }.into(), &[13]),
			(
				pallet_balances::Call::transfer_keep_alive { dest: account(9).into(), value: UNIT }
					.into(),
				&[13],
			),
			(add(20, ProxyType::Any).into(), &[13]),
		];
		for (inner, allowed) in cases {
			assert_eq!(
				(10..=13).filter(|&id| may(id, inner.clone())).collect::<Vec<_>>(),
				allowed,
				"{inner:?}"
			);
		}
	});
}

#[test]
fn two_of_three_act_for_a_producer() {
	with_chain(4, OPEN, |_| {
		let shared = Multisig::multi_account_id(&[10, 11, 12].map(account), 2);
		call(
			1,
			pallet_proxy::Call::add_proxy {
				delegate: shared.into(),
				proxy_type: ProxyType::Producing,
				delay: 0,
			},
		)
		.unwrap();
		let retire = Box::new(DposCall::retire {}.into());
		let inner: RuntimeCall = pallet_proxy::Call::proxy {
			real: account(1).into(),
			force_proxy_type: None,
			call: retire,
		}
		.into();
		let approval = |others: [Id; 2], maybe_timepoint| pallet_multisig::Call::as_multi {
			threshold: 2,
			other_signatories: others.map(account).into(),
			maybe_timepoint,
			call: Box::new(inner.clone()),
			max_weight: inner.get_dispatch_info().call_weight,
		};
		call(10, approval([11, 12], None)).unwrap();
		assert_eq!(standing(1), Some(Standing::Active));
		call(12, approval([10, 11], Some(Multisig::timepoint()))).unwrap();
		assert_eq!(standing(1), Some(Standing::Retired));
	});
}
