//! `clinch verify`: checking a block's finality without trusting whoever gives the proof.

mod source;

use crate::{spec, text};
use anyhow::{anyhow, Context};
use clinch_runtime::Header;
use pbft_primitives::{BlockRef, Epoch, FinalityProof, Height, Recovery, Verifier};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use sp_core::{Bytes, H256};
use std::{path::PathBuf, process::ExitCode};

#[derive(Debug, clap::Args)]
#[command(after_help = "Exit codes:\n  0  The block is final\n  1  The proof is refused\n  \
	2  It could not be checked: a flag, a file or the node is at fault\n  3  The node says that \
	the block is not final yet")]
#[command(group = clap::ArgGroup::new("trust").required(true))]
#[command(group = clap::ArgGroup::new("source").required(true))]
pub struct VerifyCmd {
	/// Trust the genesis voters of this chain specification.
	#[arg(long, value_name = "SPEC", group = "trust")]
	chain: Option<String>,

	/// Trust the voters in this file, as `export-voters` prints them.
	#[arg(long, value_name = "FILE", group = "trust")]
	voters: Option<PathBuf>,

	/// Trust the recovery records in this file: one record, or a chain specification. Those of `--chain`
	/// are trusted anyway.
	#[arg(long = "recovery", value_name = "FILE")]
	recoveries: Vec<PathBuf>,

	/// Check the proof in this file: what `--save` writes, or one proof in hex.
	#[arg(long, value_name = "FILE", group = "source")]
	file: Option<PathBuf>,

	/// Ask this node for the proof.
	#[arg(long, value_name = "URL", group = "source")]
	rpc: Option<String>,

	/// The block's height. With `--rpc`, the default is the node's finalized block.
	#[arg(long, value_name = "NUMBER")]
	block: Option<Height>,

	/// The hash that the block must have.
	#[arg(long, value_name = "HASH")]
	hash: Option<H256>,

	/// Write the proof and its hand-overs to this file, if they hold.
	#[arg(long, value_name = "FILE", conflicts_with = "file")]
	save: Option<PathBuf>,
}

/// All that it takes to get from the trusted voters to one block.
#[derive(Serialize, Deserialize)]
struct Bundle {
	#[serde(default)]
	handovers: Vec<Bytes>,
	proof: Bytes,
}

struct Trust {
	verifier: Verifier<H256>,
	records: Vec<Recovery<H256>>,
}

impl Trust {
	/// R5: crosses the recoveries that lie before this proof, and returns its epoch.
	fn approach(&mut self, proof: &[u8]) -> Result<Epoch, Failure> {
		let epoch = decode(proof, "The proof")?.epoch();
		for record in self.records.iter().filter(|it| it.epoch <= epoch) {
			self.verifier
				.recover(record)
				.map_err(|reason| anyhow!("a recovery record is refused: {reason}"))?;
		}
		let unknown = |reason| refusal("The proof", format!("{reason}; name it with --recovery"));
		self.verifier.can_reach(epoch).map(|()| epoch).map_err(unknown)
	}
}

enum Failure {
	Refused(String),
	Unchecked(anyhow::Error),
	NotFinal(Height),
}

impl From<anyhow::Error> for Failure {
	fn from(error: anyhow::Error) -> Self {
		Self::Unchecked(error)
	}
}

fn decode(bytes: &[u8], what: &str) -> Result<FinalityProof<Header>, Failure> {
	FinalityProof::from_bytes(bytes).map_err(|reason| refusal(what, reason))
}

fn refusal(what: &str, reason: impl std::fmt::Display) -> Failure {
	Failure::Refused(format!("{what} is refused: {reason}"))
}

fn follow(verifier: &mut Verifier<H256>, handover: &[u8]) -> Result<(), Failure> {
	let what = format!("The proof of the end of epoch {}", verifier.voters().epoch);
	verifier.follow(&decode(handover, &what)?).map_err(|reason| refusal(&what, reason))
}

impl VerifyCmd {
	pub fn run(&self) -> ExitCode {
		let (code, text) = match self.check() {
			Ok(verdict) => {
				println!("{verdict}");
				return ExitCode::SUCCESS;
			}
			Err(Failure::Refused(reason)) => (1, reason),
			Err(Failure::Unchecked(error)) => (2, format!("Error: {error:#}")),
			Err(Failure::NotFinal(number)) => (3, format!("Block {number} is not final yet")),
		};
		// An error may quote a node or a file, whose bytes must not steer the terminal.
		eprintln!("{}", text.replace(char::is_control, "\u{fffd}"));
		ExitCode::from(code)
	}

	fn trusted(&self) -> anyhow::Result<Trust> {
		let (voters, mut records) = match (&self.voters, &self.chain) {
			(Some(file), _) => (text::read_json(file)?, Vec::new()),
			(None, chain) => spec::trusted(chain.as_deref().unwrap_or_default())?,
		};
		for file in &self.recoveries {
			let json: Value = text::read_json(file)?;
			let listed = json.get("recoveries").cloned().unwrap_or(Value::Array(vec![json]));
			let listed = serde_json::from_value::<Vec<_>>(listed);
			records.extend(
				listed.with_context(|| format!("{} holds no recovery record", file.display()))?,
			);
		}
		Ok(Trust { verifier: Verifier::new(voters), records })
	}

	fn check(&self) -> Result<String, Failure> {
		let mut trust = self.trusted()?;
		let (bundle, wanted) = match (&self.file, &self.rpc) {
			(Some(file), _) => (source::read(file, &mut trust)?, self.block),
			(None, url) => {
				let url = url.as_deref().ok_or(anyhow!("give --file or --rpc"))?;
				let (bundle, number) = source::ask(url, self.block, &mut trust)?;
				(bundle, Some(number))
			}
		};
		let proof = decode(&bundle.proof, "The proof")?;
		let header =
			trust.verifier.verify(&proof).map_err(|reason| refusal("The proof", reason))?;
		if let Some(record) =
			trust.records.iter().find(|it| it.overrules(proof.epoch(), BlockRef::of(header)))
		{
			return Err(refusal(
				"The proof",
				format!("a recovery ({}) has left its block behind", record.id()),
			));
		}
		let (number, hash) = (header.number, header.hash());
		if wanted.is_some_and(|it| it != Height::from(number))
			|| self.hash.is_some_and(|it| it != hash)
		{
			return Err(refusal("The proof", format!("it is for block {number} ({hash:?})")));
		}
		if let Some(file) = &self.save {
			let json = serde_json::to_string_pretty(&bundle).map_err(anyhow::Error::from)?;
			std::fs::write(file, json)
				.with_context(|| format!("cannot write {}", file.display()))?;
		}
		let (epoch, root) = (proof.epoch(), header.state_root);
		Ok(format!("Block {number} is final\nHash:       {hash:?}\nState root: {root:?}\nEpoch:      {epoch}"))
	}
}
