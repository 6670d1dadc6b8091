//! Explaining a genesis that cannot work. The runtime refuses it too, but can only panic.

use clinch_runtime::{
	pace, presets, AccountId, Balance, SessionKeys, BOND, DEFAULT_RULES, EXISTENTIAL_DEPOSIT,
	MAX_PRODUCERS, MIN_STAKE, SLOT_MS, UNIT,
};
use pallet_dpos::{Producer, Rules};
use pbft_primitives::Parameters;
use serde::Deserialize;
use serde_json::Value;
use std::collections::{BTreeMap, BTreeSet};

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Dpos {
	producers: Vec<Producer<AccountId, SessionKeys>>,
	producer_stake: Balance,
	standby: Vec<Producer<AccountId, SessionKeys>>,
}

pub fn tokens(amount: Balance) -> String {
	let text = format!("{}.{:012}", amount / UNIT, amount % UNIT);
	text.trim_end_matches('0').trim_end_matches('.').into()
}

fn part<T: Default + serde::de::DeserializeOwned>(
	genesis: &Value,
	path: &str,
) -> Result<T, String> {
	let Some(value) = genesis.pointer(path) else { return Ok(T::default()) };
	T::deserialize(value).map_err(|error| format!("{}: {error}", path[1..].replace('/', ".")))
}

/// The first fault of a genesis patch, by the built-in runtime's rules.
pub fn check(genesis: &Value) -> Result<(), String> {
	let dpos: Dpos = part(genesis, "/dpos")?;
	check_producers(&dpos.producers)?;
	check_settings(genesis, "/pbft/parameters", Parameters::default(), Parameters::check)?;
	check_settings(genesis, "/seats/rules", DEFAULT_RULES, Rules::check)?;

	let mut balances = BTreeMap::new();
	for (account, amount) in part::<Vec<(AccountId, Balance)>>(genesis, "/balances/balances")? {
		if amount < EXISTENTIAL_DEPOSIT {
			let least = tokens(EXISTENTIAL_DEPOSIT);
			return Err(format!("the balance of {account} is below the least, {least} tokens"));
		} else if balances.insert(account.clone(), amount).is_some() {
			return Err(format!("{account} has two balances"));
		}
	}

	let producers = dpos.producers.iter().map(|it| (it, dpos.producer_stake.max(MIN_STAKE)));
	let candidates = producers.chain(dpos.standby.iter().map(|it| (it, MIN_STAKE)));
	check_distinct(candidates.clone().map(|(it, _)| it))?;
	for (Producer { account, .. }, stake) in candidates {
		let needed = stake.saturating_add(BOND + EXISTENTIAL_DEPOSIT);
		let held = balances.get(account).copied().unwrap_or(0);
		if held < needed {
			let [held, needed, bond] = [held, needed, BOND].map(tokens);
			return Err(format!(
				"the bond of {account} is unfunded: it has {held} tokens, and needs {needed} for its \
				 bond of {bond}, its stake and its account"
			));
		}
	}
	Ok(())
}

/// Periods that are still those of the usual slot would last another time than their author thinks.
pub fn check_slot(genesis: &Value) -> Result<(), String> {
	let slot_ms = part::<Option<u64>>(genesis, "/pace/slotMs")?.map_or(Ok(SLOT_MS), pace::check);
	let slot_ms = slot_ms.map_err(|fault| format!("pace.slotMs: {fault}"))?;
	let [mut usual, mut scaled] = [(); 2].map(|()| serde_json::json!({}));
	presets::set_slot(&mut usual, SLOT_MS);
	presets::set_slot(&mut scaled, slot_ms);
	let is_usual = |path| genesis.pointer(path).is_none_or(|it| Some(it) == usual.pointer(path));
	let periods = ["/seats/rules/firstWaitBlocks", "/pbft/parameters/checkpointPeriod"];
	if usual["seats"] != scaled["seats"] && periods.into_iter().all(is_usual) {
		return Err(format!(
			"pace.slotMs is {slot_ms}, but the periods are for {SLOT_MS} ms. Use --slot-ms, or scale them too, as in {scaled}"
		));
	}
	Ok(())
}

pub fn check_producers(producers: &[Producer<AccountId, SessionKeys>]) -> Result<(), String> {
	if producers.is_empty() {
		return Err("it has no producers, so there are no voters; list some with --producer or in dpos.producers".into());
	} else if producers.len() > MAX_PRODUCERS as usize {
		return Err(format!("it has more than {MAX_PRODUCERS} producers"));
	}
	check_distinct(producers.iter())
}

fn check_distinct<'a>(
	candidates: impl Iterator<Item = &'a Producer<AccountId, SessionKeys>>,
) -> Result<(), String> {
	let (mut accounts, mut owners) = (BTreeSet::new(), BTreeMap::new());
	for Producer { account, session_keys } in candidates {
		if !accounts.insert(account) {
			return Err(format!("the candidate {account} is listed twice"));
		}
		for key in
			[("aura", session_keys.aura.to_string()), ("pbft", session_keys.pbft.to_string())]
		{
			if let Some(first) = owners.insert(key.clone(), account) {
				return Err(format!(
					"{first} and {account} have the same {} key, {}",
					key.0, key.1
				));
			}
		}
	}
	Ok(())
}

/// The patch may give only some of the settings at `path`.
fn check_settings<T: serde::Serialize + serde::de::DeserializeOwned>(
	genesis: &Value,
	path: &str,
	defaults: T,
	check: fn(&T) -> Result<(), &'static str>,
) -> Result<(), String> {
	let mut merged = serde_json::json!(defaults);
	let given = genesis.pointer(path).cloned();
	sc_chain_spec::json_patch::merge(&mut merged, given.unwrap_or(serde_json::json!({})));
	let settings = T::deserialize(merged).map_err(|error| error.to_string());
	let checked = settings.and_then(|it| Ok(check(&it)?));
	checked.map_err(|fault| format!("{}: {fault}", path[1..].replace('/', ".")))
}
