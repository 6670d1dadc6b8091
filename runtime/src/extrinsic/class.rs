//! Who may use the room and the priority that blocks keep for operational calls.
//!
//! FRAME takes a transaction's class from its call, before any origin is checked. Anyone could then take whole
//! blocks, ahead of all ordinary calls, with a root call that fails.

use crate::*;
use frame_support::{
	dispatch::{DispatchClass, DispatchResultWithPostInfo, Pays},
	storage::{with_transaction, TransactionOutcome},
	traits::InstanceFilter,
};
use pallet_collective::Call::{close, propose, vote};
use pallet_proxy::ProxyDefinition;
use sp_runtime::{
	traits::{Dispatchable, ValidateUnsigned},
	transaction_validity::InvalidTransaction,
};

/// The class of a signed transaction whose call declares this class.
pub fn of_signed(
	who: &AccountId,
	call: &RuntimeCall,
	declared: DispatchClass,
) -> Result<DispatchClass, InvalidTransaction> {
	match declared {
		// An inherent inside a wrapper would be free of every limit.
		DispatchClass::Mandatory => Err(InvalidTransaction::MandatoryValidation),
		DispatchClass::Operational if governs(who, call) => Ok(DispatchClass::Operational),
		_ => Ok(DispatchClass::Normal),
	}
}

fn governs(who: &AccountId, call: &RuntimeCall) -> bool {
	let has_sudo = |who| pallet_sudo::Key::<Runtime>::get().as_ref() == Some(who);
	has_sudo(who)
		|| match call {
			RuntimeCall::Proxy(pallet_proxy::Call::proxy {
				real: MultiAddress::Id(real),
				force_proxy_type,
				call,
			}) => match Proxy::find_proxy(real, who, *force_proxy_type) {
				Ok(ProxyDefinition { delay: 0, proxy_type: ProxyType::Any, .. }) => {
					has_sudo(real) || is_step(real, call)
				}
				Ok(ProxyDefinition { delay: 0, proxy_type: ProxyType::Governance, .. }) => {
					ProxyType::Governance.filter(call) && is_step(real, call)
				}
				_ => false,
			},
			_ => is_step(who, call),
		}
}

/// Whether the call is sure to take a motion or an upgrade one step further. Such a step cannot be repeated.
fn is_step(who: &AccountId, call: &RuntimeCall) -> bool {
	use RuntimeCall::{Council, Utility};
	match call {
		RuntimeCall::System(call @ frame_system::Call::apply_authorized_upgrade { .. }) => {
			System::pre_dispatch(call).is_ok()
		}
		Council(propose { .. } | close { .. }) => dry_run(who, call).is_ok(),
		// Only a member's first vote on a motion is free.
		Council(vote { .. }) => dry_run(who, call).is_ok_and(|it| it.pays_fee == Pays::No),
		Utility(pallet_utility::Call::batch_all { calls }) => {
			matches!(calls[..], [Council(vote { .. }), Council(close { .. })])
				&& dry_run(who, call).is_ok()
		}
		_ => false,
	}
}

fn dry_run(who: &AccountId, call: &RuntimeCall) -> DispatchResultWithPostInfo {
	let origin = RuntimeOrigin::signed(who.clone());
	with_transaction(|| TransactionOutcome::Rollback(call.clone().dispatch(origin)))
}
