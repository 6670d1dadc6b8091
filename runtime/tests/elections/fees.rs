//! Accounts that have nothing free to pay a fee with.

use crate::chain::{Mode::*, *};
use clinch_runtime::*;
use codec::Encode;
use frame_support::{dispatch::GetDispatchInfo, traits::fungible::Inspect};
use pallet_transaction_payment::ChargeTransactionPayment;
use sp_runtime::traits::DispatchTransaction;

const HOLDER: Id = 9;

/// Whether the fee was paid. The call must then succeed.
fn send_with_tip(call: impl Into<RuntimeCall>, tip: Balance) -> bool {
	let call: RuntimeCall = call.into();
	let (info, length) = (call.get_dispatch_info(), call.encoded_size());
	let origin = RuntimeOrigin::signed(account(HOLDER));
	let payment = ChargeTransactionPayment::<Runtime>::from(tip);
	let outcome = payment.dispatch_transaction(origin, call, &info, length, 0);
	Dpos::check_invariants().unwrap();
	outcome.map(|result| result.unwrap()).is_ok()
}

fn send(call: impl Into<RuntimeCall>) -> bool {
	send_with_tip(call, 0)
}

fn spendable() -> Balance {
	Balances::balance(&account(HOLDER)) - EXISTENTIAL_DEPOSIT
}

fn give_all_away() {
	let transfer =
		pallet_balances::Call::transfer_all { dest: account(WHALE).into(), keep_alive: true };
	call(HOLDER, transfer).unwrap();
	assert_eq!(spendable(), 0);
}

#[test]
fn a_holder_that_has_staked_everything_gets_it_back_less_the_fees() {
	with_chain(4, OPEN, |chain| {
		let amount = spendable();
		call(HOLDER, DposCall::stake { amount }).unwrap();
		let issuance = Balances::total_issuance();
		assert!(send(DposCall::unstake { amount: UNIT }));
		assert!(send(DposCall::unstake { amount: amount - UNIT }));
		chain.skip(3 * DAY);
		assert!(send(DposCall::withdraw_unstaked {}));
		let fees = issuance - Balances::total_issuance();
		assert!((1..UNIT).contains(&fees));
		assert_eq!((spendable(), Balances::reserved_balance(account(HOLDER))), (amount - fees, 0));
	});
}

#[test]
fn held_funds_pay_for_no_tip_no_failing_call_and_no_other_call() {
	with_chain(4, OPEN, |_| {
		back(HOLDER, 100, [1]);
		call(HOLDER, DposCall::unstake { amount: 10 * UNIT }).unwrap();
		give_all_away();
		assert!(!send_with_tip(DposCall::unstake { amount: 10 * UNIT }, 1));
		for amount in [0, 1, 90 * UNIT - 1, 91 * UNIT] {
			assert!(!send(DposCall::unstake { amount }), "{amount}");
		}
		for other in [
			DposCall::withdraw_unstaked {},
			DposCall::retire {},
			DposCall::withdraw_bond {},
			DposCall::claim_pay {},
			DposCall::set_proxy { is_proxy: true },
		] {
			assert!(!send(other.clone()), "{other:?}");
		}
	});
}

#[test]
fn a_candidate_with_nothing_free_claims_its_pay_retires_and_gets_its_bond_back() {
	with_chain(4, OPEN, |chain| {
		chain.enlist([HOLDER], On);
		back(WHALE, 5_000, [HOLDER]);
		chain.run_until(3_000, |_| unclaimed(HOLDER) > UNIT / 50);
		give_all_away();
		assert!(send(DposCall::claim_pay {}) && spendable() > 0);

		give_all_away();
		assert!(send(DposCall::retire {}));
		chain.run_until(3 * RANKING, |_| seated().len() == 4);
		give_all_away();
		assert!(!send(DposCall::retire {}) && !send(DposCall::withdraw_bond {}));
		chain.skip(7 * DAY);
		assert!(send(DposCall::withdraw_bond {}));
		assert!((BOND - UNIT..BOND).contains(&spendable()));
	});
}
