//! Each call at its dearest.

use crate::*;
use frame_benchmarking::v2::*;
use frame_support::{pallet_prelude::*, traits::UnfilteredDispatchable};
use frame_system::{pallet_prelude::BlockNumberFor, Pallet as System, RawOrigin};
use pallet_dpos::{
	benchmarking::{contend, rotate, schedule, with_non_voters},
	Candidates, Contenders, Pallet as Dpos, ScheduleSize, SignOfLife, Standing,
};

#[benchmarks]
mod benchmarks {
	use super::*;

	/// With `p` seats, an absent candidate displaces the weakest contender. Its check is included.
	#[benchmark]
	fn show_life(p: Linear<{ T::MinProducers::get() }, { T::MaxProducers::get() }>) {
		let all = schedule::<T>(p, 2 * p + T::PaidStandbys::get() + 1);
		let (who, others) = all[p as usize..].split_first().expect("there are spare candidates");
		ScheduleSize::<T>::put(p);
		let (share_of_median, share_of_issuance) = Default::default();
		Dpos::<T>::set_rules(Rules {
			share_of_median,
			share_of_issuance,
			..T::DefaultRules::get()
		});
		System::<T>::set_block_number(2u32.into());
		contend::<T>(others);
		let keys = Candidates::<T>::mutate(who, |candidate| {
			let candidate = candidate.as_mut().expect("it has registered");
			candidate.standing = Standing::Absent;
			candidate.session_keys.clone()
		});
		let block = BlockNumberFor::<T>::from(1u32);
		frame_system::BlockHash::<T>::insert(block, T::Hash::default());
		let call = Pallet::<T>::signed_call(who.clone(), SignOfLife { block, rules: 1 }, &keys)
			.expect("the keystore has its keys");

		#[block]
		{
			Pallet::<T>::pre_dispatch(&call).expect("the sign is due");
			call.dispatch_bypass_filter(RawOrigin::None.into()).expect("it cannot fail");
		}

		assert!(Contenders::<T>::get().iter().any(|(it, _)| it == who));
	}

	#[benchmark]
	fn set_rules() {
		let seats = T::MaxProducers::get();
		let all = schedule::<T>(seats, seats);
		pallet_dpos::benchmarking::propose::<T>(&all[seats as usize..]);
		let rules = Rules { standing_blocks: 0, ..T::DefaultRules::get() };
		Dpos::<T>::set_rules(rules);

		#[extrinsic_call]
		_(RawOrigin::Root, T::DefaultRules::get());
	}

	/// The statement brings back an absent producer, whose seat has keys that it has replaced.
	#[benchmark]
	fn state_voting() {
		let seats = T::MaxProducers::get();
		let all = schedule::<T>(seats, seats);
		pallet_dpos::benchmarking::propose::<T>(&all[seats as usize..]);
		let who = with_non_voters::<T>();
		rotate::<T>(&who);
		Candidates::<T>::mutate(&who, |candidate| {
			candidate.as_mut().expect("it has registered").standing = Standing::Absent
		});

		#[extrinsic_call]
		_(RawOrigin::None, 1);

		assert!(!Dpos::<T>::owes_statement(&who));
	}

	/// For whoever reads [`Dpos::governors`] of `p` producers.
	#[benchmark]
	fn governors(p: Linear<1, { T::MaxProducers::get() }>) {
		schedule::<T>(p, 0);
		pallet_dpos::Turnout::<T>::kill();

		#[block]
		{
			assert_eq!(Dpos::<T>::governors().len(), p as usize);
		}
	}
}
