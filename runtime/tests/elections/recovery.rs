//! Producers that operators name: in a recovery record (R3, R4), and for a new chain.

use crate::chain::*;
use clinch_runtime::{offspring::*, *};
use codec::Encode;
use frame_support::{inherent::ProvideInherent, traits::fungible::Inspect};
use pallet_dpos::{Candidates, MinimumSize, Producer, Rules, Standing, Unstaking};
use pbft_primitives::{BlockRef, Recovery, RecoveryId, RECOVERIES_IDENTIFIER};
use sp_core::H256;
use sp_inherents::InherentData;
use sp_runtime::{traits::Dispatchable, DispatchResult};

const RECOVERED: u32 = 10_000_000;

/// For the block that is being made.
fn record(keys: &[SessionKeys], named: &[Producer<AccountId, SessionKeys>]) -> Recovery<H256> {
	let ends = Pbft::epoch().epoch;
	Recovery {
		genesis: hash_at(0),
		ends,
		epoch: pbft_primitives::recovery_epoch(ends),
		base: BlockRef { number: (now() - 1).into(), hash: hash_at(now() - 1) },
		ancestors: Vec::new(),
		voters: keys.iter().map(|it| it.pbft.clone()).collect(),
		producers: named.encode(),
	}
}

fn apply(record: Recovery<H256>) -> DispatchResult {
	Pbft::recover(RuntimeOrigin::none(), record.into())
}

fn recover(chain: &mut Chain, survivors: &[Id], named: &[Producer<AccountId, SessionKeys>]) {
	let keys = survivors.iter().map(|&id| keys_in_use(id).unwrap());
	let keys: Vec<_> = keys.chain(named.iter().map(|it| it.session_keys.clone())).collect();
	chain.begin_block();
	apply(record(&keys, named)).unwrap();
	chain.end_block();
	Dpos::check_invariants().unwrap();
}

fn newcomer(chain: &mut Chain, id: Id) -> Producer<AccountId, SessionKeys> {
	Producer { account: account(id), session_keys: chain.new_node(id).0 }
}

#[test]
fn survivors_take_over_during_a_change_and_elections_go_on_and_it_works_again() {
	with_chain(4, OPEN, |chain| {
		chain.enlist([5, 6], Mode::On);
		back(WHALE, 10_000, [5, 6]);
		chain.run(4);
		chain.switch([3, 4], Mode::Off);
		chain.run_until(2 * RANKING, |_| Pbft::incoming_voters().is_some());
		chain.switch([5, 6], Mode::Off);

		recover(chain, &[1, 2], &[]);
		assert_eq!(
			(seated(), Pbft::epoch().epoch, Pbft::incoming_voters()),
			(vec![1, 2], RECOVERED, None)
		);
		assert_eq!(Pbft::epoch().first_parent, u64::from(now()) - 1);
		assert_eq!([3, 4].map(standing), [Some(Standing::Absent); 2]);
		chain.run(5 * RANKING);
		assert_eq!((seated(), chain.lapses), (vec![1, 2], 0), "the dead are not proposed");

		chain.switch([3, 5, 6], Mode::On);
		chain.run_until(10 * RANKING, |_| seated() == [1, 2, 3, 5, 6]);
		assert_eq!(MinimumSize::<Runtime>::get(), 4);
		assert!((RECOVERED + 1..RECOVERED + 4).contains(&Pbft::epoch().epoch));

		chain.switch([1, 2], Mode::Off);
		recover(chain, &[3, 5, 6], &[]);
		assert_eq!((seated(), Pbft::epoch().epoch), (vec![3, 5, 6], 2 * RECOVERED));
		chain.skip(7 * DAY);
		assert_eq!(pallet_pbft::OldestEpoch::<Runtime>::get(), 2 * RECOVERED);
	});
}

#[test]
fn old_voters_still_answer_for_double_votes() {
	with_chain(4, OPEN, |chain| {
		let offence = double_vote(&keys_in_use(3).unwrap());
		recover(chain, &[1, 2], &[]);
		assert_eq!((report(offence), standing(3)), (Ok(()), Some(Standing::Slashed)));
	});
}

#[test]
fn named_producers_get_seats_and_standing_on_a_young_chain_and_put_nobodys_funds_at_risk() {
	let strict = Rules { sign_of_life_blocks: 30, ..DEFAULT_RULES };
	with_chain(4, strict, |chain| {
		let framed = Producer { account: account(9), session_keys: keys_in_use(2).unwrap() };
		let named = [newcomer(chain, 3), newcomer(chain, 7), newcomer(chain, 200), framed];
		recover(chain, &[1], &named);
		assert_eq!((seated(), Pbft::epoch().voters.len()), (vec![1, 2, 7, 200], 5));
		let bonds =
			[3, 7, 200, 9].map(|id| Candidates::<Runtime>::get(account(id)).map(|it| it.bond));
		assert_eq!(bonds, [Some(BOND), Some(0), Some(0), None]);
		let framing = report(double_vote(&named[0].session_keys));
		assert_eq!(framing, error(pallet_pbft::Error::<Runtime>::NobodyToPunish));
		chain.block();
		assert_eq!(council(), [1, 2, 7, 200]);
	});
}

#[test]
fn only_a_node_with_that_very_record_makes_or_takes_the_block() {
	with_chain(4, OPEN, |chain| {
		chain.begin_block();
		let [record, other] = [1, 2].map(|id| record(&[keys_in_use(id).unwrap()], &[]));
		let holding = |records: &[&Recovery<H256>]| {
			let mut data = InherentData::new();
			data.put_data(RECOVERIES_IDENTIFIER, &records).map(|()| data).unwrap()
		};
		let call = Pbft::create_inherent(&holding(&[&record])).unwrap();
		let takes = |data| Pbft::check_inherent(&call, &data).is_ok();
		assert_eq!(
			[holding(&[&record]), holding(&[&other]), InherentData::new()].map(takes),
			[true, false, false]
		);

		let elsewhere = Recovery { base: BlockRef { number: 1, hash: H256::zero() }, ..other };
		assert_eq!(Pbft::create_inherent(&holding(&[&elsewhere])), None);
		assert_eq!(apply(elsewhere), error(pallet_pbft::Error::<Runtime>::BadRecovery));
		apply(record.clone()).unwrap();
		assert!(System::digest().logs.contains(&record.id().into()));
		assert_eq!(Pbft::last_recovery(), Some::<RecoveryId>(record.id()));
	});
}

#[test]
fn neither_root_nor_a_block_that_hands_over_can_start_one() {
	with_chain(4, OPEN, |chain| {
		let (refused, keys) =
			(error(pallet_pbft::Error::<Runtime>::BadRecovery), keys_in_use(2).unwrap());
		chain.rotate(1).unwrap();
		chain.run_until(5 * RANKING, |_| Pbft::epoch().epoch == 1);
		assert_eq!(apply(record(std::slice::from_ref(&keys), &[])), refused);

		chain.begin_block();
		System::note_inherents_applied();
		let call = pallet_utility::Call::dispatch_as_fallible {
			as_origin: Box::new(frame_system::RawOrigin::None.into()),
			call: Box::new(
				pallet_pbft::Call::recover { record: record(&[keys], &[]).into() }.into(),
			),
		};
		let result = RuntimeCall::from(call).dispatch(RuntimeOrigin::root());
		assert_eq!(result.map(drop).map_err(|it| it.error), refused);
	});
}

#[test]
fn a_new_chain_keeps_funds_and_votes_and_each_lock_has_as_long_left() {
	with_chain(4, OPEN, |chain| {
		chain.rotate(1).unwrap();
		chain.run_until(5 * RANKING, |_| Pbft::epoch().epoch == 1);
		chain.skip(200 * DAY);
		back(WHALE, 5_000, [2]);
		call(WHALE, DposCall::unstake { amount: 1_000 * UNIT }).unwrap();
		let remark = RuntimeCall::from(frame_system::Call::remark { remark: Vec::new() });
		let (delegate, proxy_type) = (account(11).into(), ProxyType::Any);
		call(10, pallet_proxy::Call::add_proxy { delegate, proxy_type, delay: 50 }).unwrap();
		let call_hash = sp_io::hashing::blake2_256(&remark.encode()).into();
		call(11, pallet_proxy::Call::announce { real: account(10).into(), call_hash }).unwrap();
		let (proposal, length_bound) = (Box::new(remark.clone()), 100);
		call(2, pallet_collective::Call::propose { threshold: 3, proposal, length_bound }).unwrap();
		chain.run(30);

		let kept = || {
			let free_at = Unstaking::<Runtime>::get(account(WHALE)).unwrap().1;
			let motion = pallet_collective::Voting::<Runtime>::get(call_hash).unwrap().encode();
			let end = u32::from_le_bytes(*motion.last_chunk().unwrap());
			let votes = (pallet_dpos::Tallies::<Runtime>::get(account(2)), Dpos::freshness());
			(free_at - now(), end - now(), votes, Balances::total_balance(&account(WHALE)))
		};
		chain.switch(1..=4, Mode::Off);
		let (before, producers) = (kept(), vec![newcomer(chain, 20), newcomer(chain, 2)]);
		start_anew(Changes { producers, stake: UNIT, balances: Vec::new(), sudo: None }).unwrap();
		assert_eq!((now(), kept(), seated(), Pbft::epoch().epoch), (0, before, vec![2, 20], 0));
		assert_eq!(Candidates::<Runtime>::get(account(3)).unwrap().bonded_until, 7 * DAY);

		let announced = || {
			let (delegate, real) = (account(11).into(), account(10).into());
			let inner = Box::new(remark.clone());
			call(
				11,
				pallet_proxy::Call::proxy_announced {
					delegate,
					real,
					force_proxy_type: None,
					call: inner,
				},
			)
		};
		chain.run(19);
		assert_eq!(announced(), error(pallet_proxy::Error::<Runtime>::Unannounced));
		chain.block();
		assert_eq!((announced(), council()), (Ok(()), vec![2, 20]));
	});
}

#[test]
fn the_old_producers_are_newcomers_on_a_new_chain() {
	let young = Rules { turnout: sp_runtime::Perbill::from_percent(15), ..OPEN };
	let backed = Rules { share_of_issuance: sp_runtime::Perbill::from_percent(1), ..OPEN };
	for (rules, old_seats) in [(Rules { standing_blocks: DAY, ..OPEN }, 1), (backed, 0), (young, 0)]
	{
		with_chain(4, rules, |chain| {
			Dpos::set_schedule_size(RuntimeOrigin::root(), 4).unwrap();
			let producers = (20..24).map(|id| newcomer(chain, id)).collect();
			start_anew(Changes { producers, stake: UNIT, balances: Vec::new(), sudo: None })
				.unwrap();
			chain.run(10 * RANKING);
			assert_eq!(seated().iter().filter(|id| **id < 20).count(), old_seats, "{rules:?}");
			assert!(council().iter().all(|id| *id >= 20));
		});
	}
}
