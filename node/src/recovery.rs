//! `clinch recovery`: bringing back a chain that has lost its quorum for good.

use crate::{spec, text};
use anyhow::{anyhow, bail, Context, Result};
use clinch_runtime::{AccountId, Header, OpaqueBlock, SessionKeys};
use codec::Encode;
use pallet_dpos::Producer;
use pbft_gadget::{
	recovery::{self, Contribution, Findings, Headcount, Objection, RecoveryClaim, Survey},
	Link,
};
use pbft_primitives::{quorum, BlockRef, Height};
use sc_cli::{CliConfiguration, ImportParams, KeystoreParams, SharedParams};
use sc_keystore::LocalKeystore;
use serde_json::json;
use sp_core::{Bytes, H256};
use std::{
	io::Write,
	path::{Path, PathBuf},
	sync::Arc,
};

#[derive(Debug, clap::Subcommand)]
pub enum RecoveryCmd {
	/// Stop this voter from voting on the old chain for good, and print what it knows.
	///
	/// Stop its node first. It cannot be undone. Running it again gives the claim again.
	Claim(Box<ClaimCmd>),
	/// Print this node's latest proof with its blocks, so that no false claim can drop them.
	///
	/// Any node can do this, voter or not. Stop the node first. It may be started again afterwards.
	Proof(Box<ProofCmd>),
	/// Print the chain specification with a recovery record, made from the voters' claims.
	Spec(SpecCmd),
}

#[derive(Debug, clap::Args)]
pub struct ClaimCmd {
	/// Give up a chain that has been recovered before.
	#[arg(long)]
	pub again: bool,

	#[command(flatten)]
	shared: SharedParams,
	#[command(flatten)]
	keystore: KeystoreParams,
	#[command(flatten)]
	import: ImportParams,
}

#[derive(Debug, clap::Args)]
pub struct ProofCmd {
	/// Include the blocks from this height on, and not just the last 1,024 or 32 MiB.
	#[arg(long, value_name = "NUMBER")]
	pub from: Option<Height>,

	#[command(flatten)]
	shared: SharedParams,
	#[command(flatten)]
	import: ImportParams,
}

#[derive(Debug, clap::Args)]
pub struct SpecCmd {
	/// The chain specification that the nodes run with now.
	#[arg(long, value_name = "SPEC")]
	chain: String,

	/// The files that `recovery claim` has printed.
	#[arg(long = "claim", value_name = "FILE", num_args = 1.., required = true)]
	claims: Vec<PathBuf>,

	/// The files that `recovery proof` has printed.
	#[arg(long = "proof", value_name = "FILE", num_args = 1..)]
	proofs: Vec<PathBuf>,

	/// Each new producer's `producer.json`, in place of those that have claimed.
	#[arg(long = "producer", value_name = "FILE", num_args = 1..)]
	producers: Vec<PathBuf>,

	/// Make the record although a single false claim could make it drop final blocks.
	#[arg(long)]
	trust_claims: bool,

	/// Make the record although it could drop final blocks even if every claim is true.
	///
	/// This includes --trust-claims.
	#[arg(long)]
	accept_loss: bool,
}

impl CliConfiguration for ClaimCmd {
	fn shared_params(&self) -> &SharedParams {
		&self.shared
	}

	fn keystore_params(&self) -> Option<&KeystoreParams> {
		Some(&self.keystore)
	}

	fn import_params(&self) -> Option<&ImportParams> {
		Some(&self.import)
	}
}

impl CliConfiguration for ProofCmd {
	fn shared_params(&self) -> &SharedParams {
		&self.shared
	}

	fn import_params(&self) -> Option<&ImportParams> {
		Some(&self.import)
	}
}

/// Only `claim` is read back. The rest is for people.
pub async fn print_claim(
	link: Link<OpaqueBlock>,
	config: pbft_gadget::Config,
	keystore: Arc<LocalKeystore>,
) -> Result<()> {
	let claim = recovery::claim(link, &config, keystore).await;
	let claim = claim.map_err(|error| anyhow!("no claim was made: {error}"))?;
	let said = &claim.testimony;
	let file = json!({
		"voters": claim.signatures.iter().map(|(key, _)| key).collect::<Vec<_>>(),
		"epoch": said.epoch,
		"finalized": said.proof.as_ref().or(said.handovers.last()).map(|it| it.proof.block()),
		"lock": said.lock.as_ref().map(|it| json!({ "view": it.view, "block": it.block })),
		"claim": Bytes(claim.to_bytes()),
	});
	eprintln!("This node votes no more in epoch {}, nor after it until a recovery.", said.epoch);
	Ok(writeln!(std::io::stdout(), "{file:#}")?)
}

fn read_claim(path: &Path) -> Result<RecoveryClaim<Header>> {
	#[derive(serde::Deserialize)]
	struct File {
		claim: Bytes,
	}
	let File { claim } = text::read_json(path)?;
	RecoveryClaim::from_bytes(&claim).with_context(|| format!("cannot use {}", path.display()))
}

/// Only `proof` is read back. The rest is for people.
pub async fn print_proof(
	link: Link<OpaqueBlock>,
	config: pbft_gadget::Config,
	from: Option<Height>,
) -> Result<()> {
	let contribution = recovery::contribute(link, &config, from).await;
	let contribution = contribution.map_err(|error| anyhow!("no proof was made: {error}"))?;
	let file = json!({
		"epoch": contribution.proof.epoch(),
		"finalized": contribution.proof.proof.block(),
		"blocks": contribution.blocks.len(),
		"proof": Bytes(contribution.to_bytes()),
	});
	Ok(writeln!(std::io::stdout(), "{file:#}")?)
}

fn read_proof(path: &Path) -> Result<Contribution<OpaqueBlock>> {
	#[derive(serde::Deserialize)]
	struct File {
		proof: Bytes,
	}
	let File { proof } = text::read_json(path)?;
	Contribution::from_bytes(&proof).with_context(|| format!("cannot use {}", path.display()))
}

fn name(block: BlockRef<H256>) -> String {
	format!("#{} ({:?})", block.number, block.hash)
}

/// What the claims leave open, in words.
fn risks(survey: &Survey<H256>) -> Vec<String> {
	let short = |count: &Headcount| count.survives().is_none();
	let count = |it: Headcount, who| {
		let (Headcount { epoch, voters, claims, blank, belied }, needed) = (it, it.needed());
		let mut aside = match blank {
			0 => String::new(),
			_ => {
				format!(" ({blank} more show no block, as if from a wiped disk, and do not count)")
			}
		};
		if belied > 0 {
			aside += &format!(" (not counting {belied} that a proof shows to be false)");
		}
		format!("only {claims} of epoch {epoch}'s {voters} {who} have claimed{aside}, and it takes {needed}")
	};
	let (proved, base) = (survey.proved.number, survey.record.base.number);
	let current = Some(survey.current).filter(short).map(|it| {
		let count = count(it, "voters");
		format!("{count}. The others may have finalized blocks above #{proved}, and still can")
	});
	let incoming = survey.incoming.filter(short).map(|it| {
		let count = count(it, "incoming voters");
		format!("the base hands over, and {count}. They may have finalized blocks above #{base}")
	});
	let lock = survey.lost_lock.map(|block| {
		format!("no claim has the way to {}, the highest lock. It may be final", name(block))
	});
	let empty = (base == 0).then(|| {
		"the base is the genesis block, as it would be with claims from wiped disks".into()
	});
	[current, incoming, lock, empty].into_iter().flatten().collect()
}

impl SpecCmd {
	pub fn run(&self) -> Result<()> {
		let claims: Vec<_> = self.claims.iter().map(|it| read_claim(it)).collect::<Result<_>>()?;
		let proofs: Vec<_> = self.proofs.iter().map(|it| read_proof(it)).collect::<Result<_>>()?;
		let (voters, mut records) = spec::trusted(&self.chain)?;
		let genesis = voters.genesis;
		let first = (BlockRef { number: 0, hash: genesis }, voters);
		let files: Vec<_> = self.claims.iter().chain(&self.proofs).map(|it| it.display()).collect();
		let Findings { mut survey, blocks, false_claims } = recovery::survey_with(
			first, &records, &claims, &proofs,
		)
		.map_err(|(at, objection)| match objection {
			Objection::Beyond { .. } => {
				anyhow!("no record is made, because of {}: {objection}", files[at])
			}
			_ => anyhow!("{} is refused: {objection}", files[at]),
		})?;
		for at in false_claims {
			eprintln!(
				"Warning: {} is false: a proof holds a vote by its key that it does not account for. \
				 It does not count, and may hide more final blocks, so get every node's proof.",
				files[at]
			);
		}
		for &at in &survey.strangers {
			let file = self.claims[at].display();
			eprintln!(
				"{file} does not count: its key is no voter's at the base, and gets no seat."
			);
		}
		let risks = risks(&survey).join("; ");
		if !risks.is_empty() && !self.accept_loss {
			bail!("final blocks could be lost: {risks}. Get more claims, or give --accept-loss");
		} else if survey.survives() == Some(0) && !self.trust_claims && !self.accept_loss {
			bail!(
				"a single false claim could make this record drop final blocks above #{}. Get more \
				 claims. If there are no more, add other nodes' proofs with --proof, and give \
				 --trust-claims",
				survey.proved.number
			);
		}
		if survey.incoming.is_some_and(|it| it.claims == 0) {
			eprintln!(
				"Only an incoming producer can make the next block, and none of them has claimed."
			);
		}
		self.name_producers(&mut survey)?;
		records.push(survey.record.clone());
		recovery::check(genesis, &records)?;
		let mut json = spec::json(&self.chain).map_err(|error| anyhow!(error))?;
		json["recoveries"] = json!(records);
		if !blocks.is_empty() {
			json["recoveryBlocks"] = blocks.iter().map(|it| json!(Bytes(it.encode()))).collect();
		}

		let (record, count) = (&survey.record, survey.record.voters.len() as u32);
		eprintln!("Base:      {}", name(record.base));
		record.voters.iter().for_each(|key| eprintln!("Voter:     {key}"));
		let needed = quorum(count);
		eprintln!("Quorum:    {needed} of {count}, so {} may fail", count - needed);
		match survey.survives().filter(|_| risks.is_empty()) {
			Some(lies) => {
				eprintln!("Survives:  {lies} false claims, if at most f old keys ever sign falsely")
			}
			None => eprintln!("Survives:  0 false claims, and final blocks could be lost: {risks}"),
		}
		eprintln!("Recovery:  {}", record.id());
		Ok(writeln!(std::io::stdout(), "{json:#}")?)
	}

	fn name_producers(&self, survey: &mut Survey<H256>) -> Result<()> {
		if self.producers.is_empty() {
			return Ok(());
		}
		let producers = self.producers.iter().map(|file| text::read_json(file));
		let mut producers: Vec<Producer<AccountId, SessionKeys>> =
			producers.collect::<Result<_>>()?;
		spec::check_producers(&producers)
			.map_err(|fault| anyhow!("the record cannot be made: {fault}"))?;
		// The order of the flags must not change the fingerprint.
		producers.sort_by(|a, b| a.account.cmp(&b.account));
		let voters: Vec<_> = producers.iter().map(|it| it.session_keys.pbft.clone()).collect();
		producers.iter().for_each(|it| {
			eprintln!("Producer:  {}, with the voting key {}", it.account, it.session_keys.pbft)
		});
		eprintln!(
			"An old producer must run with the new specification until it has made one block."
		);
		(survey.record.voters, survey.record.producers) = (voters, producers.encode());
		Ok(())
	}
}
