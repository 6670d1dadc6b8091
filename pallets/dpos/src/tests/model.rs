//! Random calls, against a model that counts every vote afresh.

use crate::{mock::*, Tallies};
use frame_support::traits::fungible::Inspect;
use proptest::{prelude::*, test_runner::RngSeed};
use sp_runtime::key_types::DUMMY;
use std::collections::BTreeMap;

#[derive(Clone, Debug)]
enum Step {
	Stake(u128),
	Unstake(u128),
	Withdraw,
	Vote(Vec<u64>),
	Delegate(u64),
	SetProxy(bool),
	Register(u8),
	Retire,
	WithdrawBond,
	Claim,
	Slash(u8),
	Block(u64),
	Election,
}

fn step() -> impl Strategy<Value = Step> {
	prop_oneof![
		4 => (0..500u128).prop_map(Step::Stake),
		2 => prop_oneof![0..200u128, Just(100)].prop_map(Step::Unstake),
		1 => Just(Step::Withdraw),
		4 => prop::collection::vec(1..=6u64, 0..=3).prop_map(Step::Vote),
		4 => (1..=6u64).prop_map(Step::Delegate),
		3 => prop::bool::weighted(0.7).prop_map(Step::SetProxy),
		2 => (1..30u8).prop_map(Step::Register),
		1 => prop_oneof![Just(Step::Retire), Just(Step::WithdrawBond), (1..30u8).prop_map(Step::Slash)],
		1 => Just(Step::Claim),
		2 => (0..8u64).prop_map(Step::Block),
		2 => Just(Step::Election),
	]
}

#[derive(Clone, Default)]
struct Holder {
	stake: u128,
	approves: Vec<u64>,
	proxy: Option<u64>,
	is_proxy: bool,
	voted_at: u64,
}

#[derive(Default)]
struct Model {
	holders: BTreeMap<u64, Holder>,
	minted: u128,
	burned: u128,
}

impl Model {
	fn tallies(&self) -> BTreeMap<u64, u128> {
		let mut tallies = BTreeMap::new();
		for holder in self.holders.values() {
			let (years, rest) = (holder.voted_at / YEAR, u128::from(holder.voted_at % YEAR));
			let weight = holder.stake
				* (65_536 + 65_536 * rest / u128::from(YEAR))
				* 2u128.pow(years as u32);
			let decider = holder
				.proxy
				.map_or(Some(holder), |it| self.holders.get(&it).filter(|it| it.is_proxy));
			for &candidate in decider.iter().flat_map(|it| &it.approves) {
				*tallies.entry(candidate).or_default() += weight;
			}
		}
		tallies
	}

	/// Makes the call, and notes what it should have done if it went through.
	fn run(&mut self, who: u64, step: Step) {
		let (holder, now) = (self.holders.entry(who).or_default(), System::block_number());
		let wealth = || (1..=ACCOUNTS).map(|it| Balances::total_balance(&it)).collect::<Vec<_>>();
		let before = wealth();
		let _ = match step {
			Step::Stake(amount) => Dpos::stake(by(who), amount).map(|()| holder.stake += amount),
			Step::Unstake(amount) => Dpos::unstake(by(who), amount).map(|()| {
				holder.stake -= amount;
				if holder.stake == 0 {
					*holder = Holder::default();
				}
			}),
			Step::Vote(them) => vote(who, &them)
				.map(|()| (holder.approves, holder.proxy, holder.voted_at) = (them, None, now)),
			Step::Delegate(proxy) => Dpos::delegate(by(who), proxy).map(|()| {
				(holder.approves, holder.proxy, holder.voted_at) = (Vec::new(), Some(proxy), now)
			}),
			Step::SetProxy(is) => Dpos::set_proxy(by(who), is).map(|()| holder.is_proxy = is),
			Step::Withdraw => Dpos::withdraw_unstaked(by(who)),
			Step::Register(key) => register(who, key),
			Step::Retire => Dpos::retire(by(who)),
			Step::WithdrawBond => Dpos::withdraw_bond(by(who)),
			Step::Claim => {
				let due = crate::Records::<Test>::get(who).unclaimed;
				self.minted += due;
				return assert_eq!(Dpos::claim_pay(by(who)).is_ok(), due > 0);
			}
			Step::Slash(key) => {
				self.burned += u128::from(Dpos::is_slashable(DUMMY, &[key])) * BOND / 2;
				return Dpos::slash(DUMMY, &[key]);
			}
			Step::Block(skipped) => return next_block(skipped),
			Step::Election => return assert!((2..=3).contains(&elect().len())),
		};
		assert_eq!(wealth(), before, "holds move no funds");
	}
}

proptest! {
	#![proptest_config(ProptestConfig {
		rng_seed: RngSeed::Fixed(1),
		failure_persistence: None,
		..Default::default()
	})]

	#[test]
	fn tallies_and_issuance_match_the_model(steps in prop::collection::vec((1..=6u64, step()), 1..150)) {
		with_chain(|| {
			let mut model = Model::default();
			for who in 1..=3 {
				model.holders.insert(who, Holder { stake: 100, approves: vec![who], ..Default::default() });
			}
			for (who, step) in steps {
				model.run(who, step);
				Dpos::check_invariants().unwrap();
				let tallies = Tallies::<Test>::iter().map(|(who, tally)| (who, tally.as_u128()));
				assert_eq!(tallies.collect::<BTreeMap<_, _>>(), model.tallies());

				let issued = Balances::total_issuance();
				assert_eq!(issued, u128::from(ACCOUNTS) * FUNDS + model.minted - model.burned);
				// 1 % a year, of at most all that there has ever been.
				let ever = issued + model.burned;
				assert!(model.minted <= ever / 100 * u128::from(System::block_number()) / u128::from(YEAR));
			}
		});
	}
}
