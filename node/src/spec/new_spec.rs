//! `clinch new-spec`: the chain specification of a real network.

use super::defence::Defence;
use crate::text;
use anyhow::{anyhow, ensure, Result};
use clinch_runtime::{
	offspring::{start_anew, Changes},
	presets, AccountId, Balance, Dpos, RuntimeOrigin, SessionKeys, DECIMALS, DEFAULT_RULES,
	MAX_PRODUCERS, MIN_STAKE, SLOT_MS, UNIT, VERSION,
};
use pallet_dpos::Producer;
use sc_network::config::MultiaddrWithPeerId;
use sc_service::ChainSpec as _;
use serde_json::{json, Value};
use sp_runtime::{BuildStorage, Storage};
use sp_state_machine::BasicExternalities;
use std::{io::Write, path::PathBuf};

type Producers = Vec<Producer<AccountId, SessionKeys>>;

#[derive(Debug, clap::Args)]
pub struct NewSpecCmd {
	/// Names the chain's folder on each node: letters, digits, `-` and `_`.
	#[arg(long, value_parser = id)]
	id: String,

	/// The name that people see. The default is the id.
	#[arg(long)]
	name: Option<String>,

	/// Start from this state of another chain, as `export-state` prints it.
	///
	/// Its balances, stakes and votes stay, and each lock keeps the time that it has left. The options
	/// for balances then give the least that an account has. Without `--sudo`, the old key stays.
	#[arg(long, value_name = "FILE")]
	state: Option<String>,

	/// Each first producer's `producer.json`, from `new-producer`.
	#[arg(long = "producer", value_name = "FILE", num_args = 1..)]
	producers: Vec<PathBuf>,

	/// The balance of each producer that `--balance` does not name. It must cover bond and stake.
	#[arg(long, value_name = "TOKENS", value_parser = tokens)]
	producer_balance: Option<Balance>,

	/// What each producer stakes on itself.
	#[arg(long, value_name = "TOKENS", value_parser = tokens, default_value = "1")]
	producer_stake: Balance,

	/// How many producers are elected. The default is the number of first producers.
	///
	/// Empty seats go to newcomers that need not outvote anybody.
	#[arg(long, value_parser = clap::value_parser!(u32).range(1..=i64::from(MAX_PRODUCERS)))]
	seats: Option<u32>,

	/// An account and its funds. Repeat it for each.
	#[arg(long = "balance", value_name = "SS58=TOKENS", value_parser = balance)]
	balances: Vec<(AccountId, Balance)>,

	/// The length of a slot, from 100 to 1000. It can never change. A chain from `--state` has the old one's.
	#[arg(long, value_name = "MS", value_parser = super::parse_slot_ms, default_value_t = SLOT_MS)]
	#[arg(conflicts_with = "state")]
	slot_ms: u64,

	/// The account that has root. A quorum of the producers has it too, with or without one.
	#[arg(long, value_name = "SS58")]
	sudo: Option<AccountId>,

	/// A node that new ones dial first. Repeat it for each.
	#[arg(long = "bootnode", value_name = "MULTIADDR")]
	bootnodes: Vec<MultiaddrWithPeerId>,
}

fn id(text: &str) -> Result<String, &'static str> {
	let is_plain = text.chars().all(|it| it.is_ascii_alphanumeric() || "-_".contains(it));
	(is_plain && !text.is_empty()).then(|| text.into()).ok_or("use letters, digits, - and _")
}

fn tokens(text: &str) -> Result<Balance, String> {
	let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
	let digits = format!("{whole}{fraction:0<width$}", width = DECIMALS as usize);
	let is_exact = !whole.is_empty() && fraction.len() <= DECIMALS as usize;
	// Room for the sum of all balances, and for inflation.
	let amount = digits.parse().ok().filter(|&amount| is_exact && amount / UNIT < 1 << 64);
	amount.ok_or(format!("give a number of tokens below 2^64, with at most {DECIMALS} decimals"))
}

fn balance(text: &str) -> Result<(AccountId, Balance), String> {
	let (account, amount) = text.split_once('=').ok_or("write it as SS58=TOKENS")?;
	Ok((account.parse()?, tokens(amount)?))
}

impl NewSpecCmd {
	pub fn run(&self) -> Result<()> {
		let producers = self.producers.iter().map(|file| text::read_json(file));
		let producers: Producers = producers.collect::<Result<_>>()?;
		let mut balances = self.balances.clone();
		for Producer { account, .. } in &producers {
			let is_named = balances.iter().any(|(named, _)| named == account);
			balances.extend(
				self.producer_balance.filter(|_| !is_named).map(|it| (account.clone(), it)),
			);
		}
		let name = self.name.as_ref().unwrap_or(&self.id);
		let builder = super::builder(name, &self.id, sc_service::ChainType::Live)
			.map_err(|it| anyhow!(it))?;
		let builder = builder.with_boot_nodes(self.bootnodes.clone());
		let founders = producers.len() as u32;
		let seats = self.seats.unwrap_or(founders);
		ensure!(seats >= founders, "--seats is {seats}, which is too few for {founders} producers");
		let (spec, defence) = match &self.state {
			None => {
				let genesis = self.genesis(producers, &balances, seats)?;
				let defence = Defence {
					stakes: vec![self.producer_stake.max(MIN_STAKE); founders as usize],
					seats,
					issuance: balances.iter().map(|(_, amount)| amount).sum(),
					rules: DEFAULT_RULES,
					is_young: true,
				};
				(builder.with_genesis_config_patch(genesis).build(), defence)
			}
			Some(path) => {
				let (stake, sudo) = (self.producer_stake, self.sudo.clone());
				let mut state =
					offspring(path, Changes { producers, stake, balances, sudo }, seats)?;
				let defence = BasicExternalities::execute_with_storage(&mut state, Defence::read);
				let mut spec = builder.build();
				spec.set_storage(state);
				(spec, defence)
			}
		};
		eprintln!("{}", defence.describe());
		let json = spec.as_json(self.state.is_some()).map_err(|error| anyhow!(error))?;
		Ok(writeln!(std::io::stdout(), "{json}")?)
	}

	fn genesis(
		&self,
		producers: Producers,
		balances: &[(AccountId, Balance)],
		seats: u32,
	) -> Result<Value> {
		let mut genesis = json!({
			"balances": { "balances": balances },
			"dpos": { "producers": producers, "producerStake": self.producer_stake, "scheduleSize": seats },
			"pbft": { "parameters": pbft_primitives::Parameters::default() },
			"seats": { "rules": DEFAULT_RULES },
		});
		presets::set_slot(&mut genesis, self.slot_ms);
		if let Some(key) = &self.sudo {
			genesis["sudo"] = json!({ "key": key });
		}
		super::faults::check(&genesis)
			.map_err(|fault| anyhow!("this chain cannot start: {fault}"))?;

		Ok(genesis)
	}
}

fn offspring(path: &str, changes: Changes, seats: u32) -> Result<Storage> {
	let make = || {
		super::faults::check_producers(&changes.producers)?;
		let json = super::file::read(path)?;
		json.pointer("/genesis/raw").ok_or("it is no raw state; make one with export-state")?;
		let mut state = super::file::parse(path, &json)?.build_storage()?;
		let version = BasicExternalities::execute_with_storage(&mut state, || start_anew(changes))?;
		let resize = || Dpos::set_schedule_size(RuntimeOrigin::root(), seats);
		BasicExternalities::execute_with_storage(&mut state, resize)
			.map_err(|_| format!("it cannot have {seats} seats"))?;
		if version < VERSION.spec_version {
			let own = VERSION.spec_version;
			eprintln!("The state is of spec version {version}. The new chain has this node's runtime, of {own}.");
		}
		Ok(state)
	};
	make().map_err(|fault: String| anyhow!("no chain can start from {path}: {fault}"))
}

#[cfg(test)]
mod tests {
	use super::*;

	#[test]
	fn tokens_are_read_exactly_or_not_at_all() {
		assert_eq!(tokens("12"), Ok(12 * UNIT));
		assert_eq!(tokens("0.5"), Ok(UNIT / 2));
		assert_eq!(tokens("1000000000.000000000001"), Ok(1_000_000_000 * UNIT + 1));
		for wrong in ["", ".", "-1", "1e3", "1,000", "1.2.3", "0.0000000000001", &"9".repeat(20)] {
			assert!(tokens(wrong).is_err(), "{wrong}");
		}
	}
}
