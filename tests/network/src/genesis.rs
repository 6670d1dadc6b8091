//! A test chain's keys and first block.

use crate::{BlockRef, Branch};
use clinch_runtime::{presets, AccountId, Header, SessionKeys, WASM_BINARY};
use pallet_dpos::Producer;
use pbft_primitives::{Parameters, Signed, Statement, VoterPair, Voters};
use sc_chain_spec::{ChainType, GenericChainSpec};
use sp_core::{ed25519, sr25519, Pair, H256};
use sp_runtime::{traits::Header as _, BuildStorage, StateVersion};
use sp_state_machine::BasicExternalities;

pub struct Genesis {
	/// Secrets that each give both keys of a producer. The first are those of genesis, and any
	/// selection of them is in a schedule's order.
	pub seeds: Vec<[u8; 32]>,
	pub raw_spec: String,
	pub voters: Voters<H256>,
	/// The chain of genesis alone.
	pub root: Branch,
}

pub fn producer(seed: &[u8; 32]) -> Producer<AccountId, SessionKeys> {
	let (aura, pbft) = (sr25519::Pair::from_seed(seed), ed25519::Pair::from_seed(seed));
	let session_keys = SessionKeys { aura: aura.public().into(), pbft: pbft.public().into() };
	Producer { account: aura.public().into(), session_keys }
}

impl Genesis {
	/// The other secrets are standby candidates. The checkpoint period is in blocks of 500 ms.
	pub fn new(
		producers: u8,
		parameters: Parameters,
		ranking_period: Option<u32>,
		slot_ms: u64,
	) -> Self {
		let mut seeds: Vec<_> = (1..=32).map(|byte| [byte; 32]).collect();
		seeds.sort_by_key(|seed| sr25519::Pair::from_seed(seed).public());
		let first = &seeds[..producers.into()];
		let mut patch =
			presets::with_candidates(&seeds.iter().map(producer).collect::<Vec<_>>(), first.len());
		patch["dpos"]["scheduleSize"] = producers.into();
		patch["dpos"]["rankingPeriod"] = ranking_period.into();
		patch["pbft"] = serde_json::json!({ "parameters": parameters });
		presets::set_slot(&mut patch, slot_ms);
		// On a live chain, nodes do not tell each other of loopback addresses.
		let spec: GenericChainSpec = GenericChainSpec::builder(WASM_BINARY.unwrap(), None)
			.with_id("test")
			.with_protocol_id("test")
			.with_chain_type(ChainType::Live)
			.with_genesis_config_patch(patch)
			.build();
		let raw_spec = spec.as_json(true).unwrap();
		let raw: GenericChainSpec =
			GenericChainSpec::from_json_bytes(raw_spec.clone().into_bytes()).unwrap();
		let mut storage = raw.build_storage().unwrap();

		let state_root = BasicExternalities::execute_with_storage(&mut storage, || {
			H256::from_slice(&sp_io::storage::root(StateVersion::V1))
		});
		let no_extrinsics = sp_io::trie::blake2_256_ordered_root(Vec::new(), StateVersion::V1);
		let header = Header::new(0, no_extrinsics, state_root, H256::zero(), Default::default());
		let keys = first.iter().map(|seed| VoterPair::from_seed(seed).public()).collect();
		let voters = Voters { genesis: header.hash(), epoch: 0, keys };
		Self {
			root: Branch::new(header, storage, first.to_vec(), slot_ms),
			seeds,
			raw_spec,
			voters,
		}
	}

	pub fn block(&self) -> BlockRef {
		self.root.tip()
	}

	/// Signs as this voter.
	pub fn sign<T: Copy + Into<Statement<H256>>>(&self, voter: u32, body: T) -> Signed<T> {
		let bytes = body.into().signed_bytes(&self.voters.genesis, 0);
		let signature = VoterPair::from_seed(&self.seeds[voter as usize]).sign(&bytes);
		Signed { epoch: 0, voter, body, signature }
	}
}
