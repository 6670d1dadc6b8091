//! A local network. Its keys are public: never use them for anything of value.

use super::*;
use sp_core::{crypto::get_public_from_string_or_panic as public, ecdsa, ed25519};
use sp_genesis_builder::{PresetId, LOCAL_TESTNET_RUNTIME_PRESET};
use sp_keyring::Sr25519Keyring;

const ENDOWMENT: u64 = 1_000_000_000_000;

fn keys(validator: Sr25519Keyring) -> SessionKeys {
	let name: &str = validator.into();
	SessionKeys {
		aura: validator.public().into(),
		grandpa: public::<ed25519::Public>(name).into(),
		beefy: public::<ecdsa::Public>(name).into(),
		// CLINCH
		#[cfg(feature = "clinch")]
		pbft: public::<ed25519::Public>(name).into(),
	}
}

/// Alice to Dave validate, Alice is root, and all well-known accounts have funds.
pub fn preset(name: &PresetId) -> Option<Vec<u8>> {
	let accounts = Sr25519Keyring::well_known;
	let balances: Vec<_> = accounts().map(|it| (it.to_account_id(), ENDOWMENT)).collect();
	let keys: Vec<_> =
		accounts().take(4).map(|it| (it.to_account_id(), it.to_account_id(), keys(it))).collect();
	let patch = serde_json::json!({
		"balances": { "balances": balances },
		"session": { "keys": keys },
		"sudo": { "key": Sr25519Keyring::Alice.to_account_id() },
	});
	serde_json::to_vec(&patch).ok().filter(|_| name == LOCAL_TESTNET_RUNTIME_PRESET)
}
