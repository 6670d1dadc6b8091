//! Genesis states for development. Their keys are public: never use them for anything of value.

use crate::{pace, AccountId, Balance, SessionKeys, DEFAULT_RULES, UNIT};
use alloc::{vec, vec::Vec};
use pallet_dpos::Producer;
use serde_json::{json, Value};
use sp_genesis_builder::{PresetId, DEV_RUNTIME_PRESET, LOCAL_TESTNET_RUNTIME_PRESET};
use sp_keyring::{Ed25519Keyring, Sr25519Keyring};

const ENDOWMENT: Balance = 1_000_000 * UNIT;
/// Half of an endowment outvotes this many from every producer that there can be.
const PRODUCER_STAKE: Balance = 1_000 * UNIT;

/// The genesis patch for these candidates, of which the first `seats` produce. They and the
/// well-known accounts get funds, and `//Alice` gets sudo. A seat takes no share of the issuance
/// and no standing, so that one vote changes the schedule at the next ranking.
pub fn with_candidates(candidates: &[Producer<AccountId, SessionKeys>], seats: usize) -> Value {
	let (producers, standby) = candidates.split_at(seats);
	let well_known = Sr25519Keyring::well_known().map(Sr25519Keyring::to_account_id);
	let mut funded: Vec<_> =
		well_known.chain(candidates.iter().map(|it| it.account.clone())).collect();
	funded.sort();
	funded.dedup();
	let balances: Vec<_> = funded.into_iter().map(|account| (account, ENDOWMENT)).collect();
	json!({
		"balances": { "balances": balances },
		"dpos": { "producers": producers, "producerStake": PRODUCER_STAKE, "standby": standby },
		"seats": { "rules": { "shareOfIssuance": 0, "turnout": 0, "standingBlocks": 0 } },
		"sudo": { "key": Sr25519Keyring::Alice.to_account_id() },
	})
}

/// Gives a genesis patch for 500 ms slots another length, and keeps the time that its periods last.
pub fn set_slot(patch: &mut Value, slot_ms: u64) {
	patch["pace"]["slotMs"] = slot_ms.into();
	let checkpoints = pbft_primitives::Parameters::default().checkpoint_period;
	for (pallet, group, name, default) in [
		("seats", "rules", "standingBlocks", DEFAULT_RULES.standing_blocks),
		("seats", "rules", "signOfLifeBlocks", DEFAULT_RULES.sign_of_life_blocks),
		("seats", "rules", "firstWaitBlocks", DEFAULT_RULES.first_wait_blocks),
		("pbft", "parameters", "checkpointPeriod", checkpoints),
	] {
		let blocks = &mut patch[pallet][group][name];
		let given = blocks.as_u64().and_then(|it| it.try_into().ok());
		*blocks = pace::scale(given.unwrap_or(default), slot_ms).into();
	}
}

pub(crate) fn names() -> Vec<PresetId> {
	vec![DEV_RUNTIME_PRESET.into(), LOCAL_TESTNET_RUNTIME_PRESET.into()]
}

/// Alice alone for development, and Alice to Dave for a local network.
pub(crate) fn get(name: &PresetId) -> Option<Vec<u8>> {
	let count = match name.as_ref() {
		DEV_RUNTIME_PRESET => 1,
		LOCAL_TESTNET_RUNTIME_PRESET => 4,
		_ => return None,
	};
	let keyrings = Sr25519Keyring::iter().zip(Ed25519Keyring::iter()).take(count);
	let producers = keyrings.map(|(sr25519, ed25519)| Producer {
		account: sr25519.to_account_id(),
		session_keys: SessionKeys { aura: sr25519.public().into(), pbft: ed25519.public().into() },
	});
	serde_json::to_vec(&with_candidates(&producers.collect::<Vec<_>>(), count)).ok()
}
