//! A chain whose nodes author, attest and give signs of life with real signatures, unless they are off.

// For `ValidateUnsigned`.
#![allow(deprecated)]

use clinch_runtime::*;
use codec::Encode;
use frame_support::{
	inherent::ProvideInherent,
	traits::{OnFinalize, OnInitialize, UnfilteredDispatchable},
};
use pallet_dpos::{ActiveSchedule, Candidates, Producer, Rules, SignOfLife, Standing};
use pbft_primitives::{
	quorum, Attestation, BlockRef, Checkpoint, Evidence, NodeRules, Offence, Parameters, Signed,
	StableCheckpoint, Statement, VoterId, VoterSignature, VoterStatement,
};
use sp_consensus_aura::{digests::CompatibleDigestItem, sr25519::AuthoritySignature};
use sp_core::H256;
use sp_keystore::{testing::MemoryKeystore, KeystoreExt};
use sp_runtime::{
	traits::{Dispatchable, Header as _, ValidateUnsigned},
	BuildStorage, Digest, DigestItem, DispatchError, DispatchResult, Perbill, RuntimeAppPublic,
};

/// An account's number. Producers take their turns in this order.
pub type Id = u8;
pub type DposCall = pallet_dpos::Call<Runtime>;

pub const ACCOUNTS: Id = 60;
/// It has most of the issuance.
pub const WHALE: Id = 0;
pub const RANKING: u32 = 10;
/// A pending change lapses after this many blocks.
pub const LAPSE: u32 = 12;

/// A devnet's rules, with short times.
pub const OPEN: Rules = Rules {
	share_of_issuance: Perbill::zero(),
	turnout: Perbill::zero(),
	standing_blocks: 0,
	sign_of_life_blocks: 30,
	first_wait_blocks: 40,
	..DEFAULT_RULES
};

pub fn account(id: Id) -> AccountId {
	[id; 32].into()
}

pub fn id_of(account: &AccountId) -> Id {
	AsRef::<[u8]>::as_ref(account)[0]
}

pub fn now() -> BlockNumber {
	System::block_number()
}

pub fn hash_at(number: BlockNumber) -> H256 {
	H256::from_low_u64_be(1_000 + u64::from(number))
}

pub fn call(id: Id, call: impl Into<RuntimeCall>) -> DispatchResult {
	call.into().dispatch(RuntimeOrigin::signed(account(id))).map(drop).map_err(|it| it.error)
}

pub fn vote(id: Id, candidates: impl IntoIterator<Item = Id>) -> DispatchResult {
	let candidates: Vec<_> = candidates.into_iter().map(account).collect();
	call(id, DposCall::vote { candidates: candidates.try_into().unwrap() })
}

/// Stakes this many more tokens, and votes.
pub fn back(id: Id, tokens: Balance, candidates: impl IntoIterator<Item = Id>) {
	call(id, DposCall::stake { amount: tokens * UNIT }).unwrap();
	vote(id, candidates).unwrap();
}

pub fn producers() -> Vec<Producer<AccountId, SessionKeys>> {
	ActiveSchedule::<Runtime>::get().producers.into_inner()
}

pub fn seated() -> Vec<Id> {
	producers().iter().map(|it| id_of(&it.account)).collect()
}

pub fn keys_in_use(id: Id) -> Option<SessionKeys> {
	producers().into_iter().find(|it| it.account == account(id)).map(|it| it.session_keys)
}

pub fn unclaimed(id: Id) -> Balance {
	pallet_dpos::Records::<Runtime>::get(account(id)).unclaimed
}

pub fn standing(id: Id) -> Option<Standing> {
	Candidates::<Runtime>::get(account(id)).map(|it| it.standing)
}

pub fn council() -> Vec<Id> {
	pallet_collective::Members::<Runtime>::get().iter().map(id_of).collect()
}

/// The code of the reason that `dpos_prospect` gives.
pub fn reason(id: Id) -> String {
	Dpos::prospects(vec![account(id)]).remove(0).reason.map(|it| it.code).unwrap_or_default()
}

pub fn error(error: impl Into<DispatchError>) -> DispatchResult {
	Err(error.into())
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
	On,
	Off,
	/// It gives signs of life and does nothing else.
	Ghost,
	/// It makes blocks and gives signs of life, but signs no checkpoint.
	Sullen,
	/// It makes blocks, and knows that its voter does not run.
	Voteless,
	/// It does everything but make statements, as a node of rules 3.
	Outdated,
}

pub struct Node {
	pub owner: Id,
	pub keys: SessionKeys,
	pub mode: Mode,
	pub rules: u32,
}

impl Node {
	pub fn statement(&self) -> Option<VoterStatement> {
		let keys = Vec::from_iter((self.mode != Mode::Voteless).then(|| self.keys.pbft.clone()));
		(self.mode != Mode::Outdated).then_some(VoterStatement { rules: self.rules, keys })
	}

	/// Whether its blocks lack the statement that its voter runs.
	pub fn is_mute(&self) -> bool {
		matches!(self.mode, Mode::Voteless | Mode::Outdated)
	}
}

#[derive(Default)]
pub struct Chain {
	/// One for each set of keys that there has ever been.
	pub nodes: Vec<Node>,
	pub slot: u64,
	/// The owners of the slots since the block before that were empty or filled, and the author.
	pub skipped: Vec<Id>,
	pub author: Id,
	/// The author's place among the nodes.
	pub authors_node: usize,
	/// Whether the latest block is in another's turn.
	pub is_filling: bool,
	pub events: Vec<RuntimeEvent>,
	pub lapses: u32,
}

/// Producers 1 to `producers` have 1,000 tokens of votes each, and there are 21 seats.
pub fn with_chain(producers: Id, rules: Rules, test: impl FnOnce(&mut Chain)) {
	let (keystore, mut chain) = (MemoryKeystore::new(), Chain::default());
	let externalities = |storage| {
		let mut externalities = sp_io::TestExternalities::new(storage);
		externalities.register_extension(KeystoreExt::new(keystore.clone()));
		externalities
	};
	let mut genesis = RuntimeGenesisConfig::default();
	genesis.dpos.producers = externalities(Default::default()).execute_with(|| {
		let producer = |id| Producer { account: account(id), session_keys: chain.new_node(id).0 };
		(1..=producers).map(producer).collect()
	});
	let funds = |id| (account(id), if id == WHALE { 4_000_000 } else { 100_000 } * UNIT);
	genesis.balances.balances = (0..=ACCOUNTS).map(funds).collect();
	(genesis.dpos.producer_stake, genesis.dpos.ranking_period) = (1_000 * UNIT, Some(RANKING));
	genesis.pbft.parameters = Parameters { checkpoint_period: LAPSE / 3, ..Default::default() };
	genesis.seats.rules = rules;
	externalities(genesis.build_storage().unwrap()).execute_with(|| {
		chain.block();
		test(&mut chain);
		Dpos::check_invariants().unwrap();
	});
}

impl Chain {
	/// Starts a node with new keys, and returns them with the proof that they are this account's.
	pub fn new_node(&mut self, owner: Id) -> (SessionKeys, Vec<u8>) {
		let seed = format!("0x{:064x}", self.nodes.len() + 1).into_bytes();
		let made = SessionKeys::generate(&account(owner).encode(), Some(seed));
		self.nodes.push(Node {
			owner,
			keys: made.keys.clone(),
			mode: Mode::On,
			rules: NodeRules::LATEST,
		});
		(made.keys, made.proof.encode())
	}

	pub fn register(&mut self, id: Id) -> DispatchResult {
		let (session_keys, proof) = self.new_node(id);
		call(id, DposCall::register { session_keys, proof, url: Default::default() })
	}

	/// Registers each of these, with a node in this mode.
	pub fn enlist(&mut self, ids: impl IntoIterator<Item = Id>, mode: Mode) {
		for id in ids {
			self.register(id).unwrap();
			self.switch([id], mode);
		}
	}

	/// The new keys are on a node of their own.
	pub fn rotate(&mut self, id: Id) -> Result<SessionKeys, DispatchError> {
		let (keys, proof) = self.new_node(id);
		call(id, DposCall::set_keys { session_keys: keys.clone(), proof }).map(|()| keys)
	}

	/// Switches all of their nodes.
	pub fn switch(&mut self, ids: impl IntoIterator<Item = Id>, mode: Mode) {
		for id in ids {
			self.nodes.iter_mut().filter(|it| it.owner == id).for_each(|it| it.mode = mode);
		}
	}

	pub fn is_on(&self, key: &VoterId) -> bool {
		let votes = |it: &Node| matches!(it.mode, Mode::On | Mode::Outdated);
		self.nodes.iter().any(|it| it.keys.pbft == *key && votes(it))
	}

	pub fn authors(&self, keys: &SessionKeys) -> bool {
		self.nodes.iter().any(|it| it.keys == *keys && !matches!(it.mode, Mode::Off | Mode::Ghost))
	}

	pub fn run(&mut self, blocks: u32) {
		(0..blocks).for_each(|_| self.block());
	}

	#[track_caller]
	pub fn run_until(&mut self, most_blocks: u32, done: impl Fn(&Self) -> bool) {
		let deadline = now() + most_blocks;
		while !done(self) {
			assert!(now() < deadline, "not after {most_blocks} blocks; {:?} are seated", seated());
			self.block();
		}
	}

	/// Time passes in which nothing happens.
	pub fn skip(&mut self, blocks: u32) {
		System::set_block_number(now() + blocks);
		self.run(RANKING);
	}

	pub fn block(&mut self) {
		self.begin_block();
		self.end_block();
	}

	/// The next producer that is on makes a block, up to the end of the pallets' hooks.
	pub fn begin_block(&mut self) {
		let producers = producers();
		assert!(producers.iter().any(|it| self.authors(&it.session_keys)), "nobody authors");
		self.skipped.clear();
		let authors = pallet_aura::Authorities::<Runtime>::get();
		self.author = loop {
			self.slot += 1;
			let owner =
				&producers[(self.slot / u64::from(SLOTS_PER_TURN)) as usize % producers.len()];
			let key = &authors[self.slot as usize % authors.len()];
			let author = producers.iter().find(|it| it.session_keys.aura == *key).unwrap();
			let authors = self.authors(&author.session_keys);
			self.is_filling = author != owner;
			self.skipped.extend((self.is_filling || !authors).then(|| id_of(&owner.account)));
			if authors {
				self.authors_node =
					self.nodes.iter().position(|it| it.keys == author.session_keys).unwrap();
				break id_of(&author.account);
			}
		};
		System::reset_events();
		System::initialize(&(now() + 1), &hash_at(now()), &slot_digest(self.slot));
		AllPalletsWithSystem::on_initialize(now());
	}

	/// The inherents, and the signs of life.
	pub fn end_block(&mut self) {
		self.attest();
		if let Some(call) = self.nodes[self.authors_node].statement().and_then(inherent_of) {
			Seats::pre_dispatch(&call).unwrap();
			call.dispatch_bypass_filter(RuntimeOrigin::none()).unwrap();
		}
		if (now() - 1).is_multiple_of(4) {
			self.nodes.iter().filter(|it| it.mode != Mode::Off).for_each(show_life);
		}
		<Dpos as OnFinalize<_>>::on_finalize(now());
		self.events = System::events().into_iter().map(|it| it.event).collect();
		let has_lapsed =
			|it: &_| matches!(it, RuntimeEvent::Pbft(pallet_pbft::Event::Lapsed { .. }));
		self.lapses += u32::from(self.events.iter().any(has_lapsed));
	}

	fn attest(&self) {
		let Some(change) = pallet_pbft::NextVoters::<Runtime>::get() else { return };
		let (block, epoch) =
			(BlockRef { number: (now() - 1).into(), hash: hash_at(now() - 1) }, Pbft::epoch());
		let checkpoint = |voters: &[VoterId]| {
			let present: Vec<_> = (0..).zip(voters).filter(|(_, key)| self.is_on(key)).collect();
			(present.len() as u32 >= quorum(voters.len() as u32)).then(|| {
				let signatures =
					present.into_iter().map(|(at, key)| (at, sign(key, epoch.epoch, block)));
				StableCheckpoint { epoch: epoch.epoch, block, signatures: signatures.collect() }
			})
		};
		// Incoming voters sign only checkpoints that are stable.
		let Some(stable) = checkpoint(&epoch.voters).filter(|_| change.proposed_at <= block.number)
		else {
			return;
		};
		let current = change.pending_since.is_none().then_some(stable);
		let attestation = Attestation { current, incoming: checkpoint(&change.voters) };
		if attestation.current.is_some() || attestation.incoming.is_some() {
			Pbft::attest(RuntimeOrigin::none(), attestation).unwrap();
		}
	}
}

pub fn inherent_of(statement: VoterStatement) -> Option<pallet_seats::Call<Runtime>> {
	let mut data = sp_inherents::InherentData::new();
	data.put_data(VoterStatement::IDENTIFIER, &statement).unwrap();
	Seats::create_inherent(&data)
}

fn show_life(node: &Node) {
	let (who, sign) = (account(node.owner), SignOfLife { block: now() - 1, rules: node.rules });
	if Dpos::signers_of(&who, &sign).is_some_and(|keys| keys == node.keys)
		&& Dpos::has_room_for(&who)
		&& Seats::may_sign(&who, node.keys.pbft.as_ref(), node.statement().as_ref())
	{
		let call = Seats::signed_call(who, sign, &node.keys).unwrap();
		Seats::pre_dispatch(&call).unwrap();
		call.dispatch_bypass_filter(RuntimeOrigin::none()).unwrap();
	}
}

fn slot_digest(slot: u64) -> Digest {
	let claim =
		<DigestItem as CompatibleDigestItem<AuthoritySignature>>::aura_pre_digest(slot.into());
	Digest { logs: vec![claim] }
}

fn sign(key: &VoterId, epoch: u32, block: BlockRef<H256>) -> VoterSignature {
	key.sign(&Statement::from(Checkpoint(block)).signed_bytes(&hash_at(0), epoch)).unwrap()
}

/// Two blocks of one slot at this height.
pub fn double_seal(keys: &SessionKeys, number: BlockNumber) -> Box<Offence<Header>> {
	let headers = [1, 2].map(H256::repeat_byte).map(|root| {
		let mut header = Header::new(number, root, root, hash_at(number - 1), slot_digest(7));
		let seal = keys.aura.sign(&header.hash()).unwrap();
		header.digest.push(DigestItem::aura_seal(seal));
		header
	});
	Box::new(Offence::Authoring { author: keys.aura.encode(), headers })
}

/// Two checkpoints of one height, by a voter of the current epoch.
pub fn double_vote(keys: &SessionKeys) -> Box<Offence<Header>> {
	let (epoch, voters) = (Pbft::epoch().epoch, Pbft::epoch().voters);
	let voter = voters.iter().position(|it| *it == keys.pbft).unwrap() as u32;
	let [a, b] = [1, 2].map(|fork| {
		let block = BlockRef { number: 1, hash: H256::repeat_byte(fork) };
		Signed { epoch, voter, body: Checkpoint(block), signature: sign(&keys.pbft, epoch, block) }
	});
	Box::new(Offence::Voting(Evidence::Checkpoints(a, b)))
}

pub fn report(offence: Box<Offence<Header>>) -> DispatchResult {
	call(ACCOUNTS, pallet_pbft::Call::report { offence })
}
