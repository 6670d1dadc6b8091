//! One engine, and a script that plays every other voter.

use pbft_core::*;
use pbft_primitives::*;
use sp_core::{Pair, H256};
use sp_runtime::traits::{BlakeTwo256, Header as _};
use std::{
	collections::BTreeMap,
	sync::{Arc, LazyLock},
};

pub type Header = sp_runtime::generic::Header<u32, BlakeTwo256>;
pub type Block = BlockRef<H256>;
pub type Message = pbft_core::Message<Header>;

pub const CHAIN: H256 = H256::repeat_byte(7);

static PAIRS: LazyLock<Vec<VoterPair>> =
	LazyLock::new(|| (0..=100).map(|seed| VoterPair::from_seed(&[seed; 32])).collect());

#[derive(Clone, Copy, Debug)]
pub struct Key(pub VoterIndex);

impl Signer<H256> for Key {
	fn voter(&self) -> VoterIndex {
		self.0
	}

	fn sign(&self, statement: &Statement<H256>) -> VoterSignature {
		PAIRS[self.0 as usize].sign(&statement.signed_bytes(&CHAIN, 0))
	}
}

pub fn signed<T: Copy + Into<Statement<H256>>>(voter: VoterIndex, body: T) -> Signed<T> {
	Signed { epoch: 0, voter, body, signature: Key(voter).sign(&body.into()) }
}

pub fn voters(count: u32) -> Voters<H256> {
	let keys = PAIRS[..count as usize].iter().map(Pair::public).collect();
	Voters { genesis: CHAIN, epoch: 0, keys }
}

pub fn prepare(view: View, target: Block, floor: Height) -> Vote<H256> {
	Vote { phase: Phase::Prepare, view, target, floor }
}

pub fn commit(view: View, target: Block) -> Vote<H256> {
	Vote { phase: Phase::Commit, view, target, floor: 0 }
}

/// The same vote from each of these voters.
pub fn certificate(
	signers: impl IntoIterator<Item = VoterIndex>,
	vote: Vote<H256>,
) -> Certificate<Header> {
	let votes = signers.into_iter().map(|voter| (&signed(voter, vote)).into()).collect();
	let Vote { view, phase, target: block, .. } = vote;
	Certificate { epoch: 0, view, phase, block, votes, ancestry: Vec::new() }
}

/// A prepare certificate of voters 1 to 3.
pub fn lock(view: View, block: Block) -> Arc<Certificate<Header>> {
	Arc::new(certificate(1..4, prepare(view, block, 0)))
}

/// A commit certificate of voters 1 to 3.
pub fn proof(view: View, block: Block) -> Message {
	Message::Proof(Arc::new(Proof::Commit(certificate(1..4, commit(view, block)))))
}

pub fn view_change(
	voter: VoterIndex,
	view: View,
	certificate: Option<Arc<Certificate<Header>>>,
) -> Arc<ViewChange<Header>> {
	let claim = signed(voter, Claim { view, lock: certificate.as_ref().map(|it| it.as_lock()) });
	Arc::new(ViewChange { claim, certificate })
}

/// Signed by the primary of four voters, with the base that `changes[base]` claims.
pub fn new_view(changes: &[Arc<ViewChange<Header>>], base: usize, tip: Block) -> NewView<Header> {
	let Claim { view, lock } = changes[base].claim.body;
	NewView {
		opening: signed(view as u32 % 4, Opening { view, base: lock, tip }),
		claims: changes.iter().map(|change| change.claim.clone()).collect(),
		certificate: changes[base].certificate.clone(),
	}
}

pub fn status(occasion: Occasion) -> Message {
	let (epoch, view, finalized, checkpoint) = (0, 0, 0, 0);
	Message::Status(Status {
		occasion,
		epoch,
		view,
		has_base: true,
		lock: None,
		finalized,
		checkpoint,
		signings: None,
	})
}

pub struct Stage {
	pub engine: Engine<Header, Key>,
	pub genesis: Block,
	pub journal: Durable<Header>,
	pub journaled_blocks: Vec<Block>,
	/// All that the engine has asked for since a test last looked.
	pub actions: Vec<Action<Header>>,
	pub headers: BTreeMap<Block, Arc<Header>>,
	setup: Setup<H256>,
	me: Option<Key>,
}

impl Stage {
	/// Voter 0 of four, ready to vote.
	pub fn new() -> Self {
		Self::with(4, Some(0), Parameters::default()).welcomed()
	}

	pub fn with(voters: u32, me: Option<VoterIndex>, parameters: Parameters) -> Self {
		let header = Arc::new(Header::new(0, CHAIN, CHAIN, CHAIN, Default::default()));
		let genesis = Block::of(&*header);
		let setup = Setup { epoch: 0, voters, origin: genesis, parameters };
		let (me, journal) = (me.map(Key), Durable::new(genesis));
		let (engine, output) = start(setup, me, &journal, BlockTree::new(header.clone(), 0), false);
		let headers = [(genesis, header)].into();
		Self {
			engine,
			genesis,
			journal,
			journaled_blocks: Vec::new(),
			actions: output.actions,
			headers,
			setup,
			me,
		}
	}

	pub fn welcomed(mut self) -> Self {
		self.welcome();
		self
	}

	pub fn welcome(&mut self) {
		for peer in 1..self.setup.voters {
			self.hear_from(peer.into(), status(Occasion::Welcome));
		}
	}

	/// A crash that loses the whole database. The journal's blocks come back.
	pub fn restart(&mut self, resume_without_journal: bool) {
		let mut tree = BlockTree::new(self.headers[&self.genesis].clone(), 0);
		for block in &self.journaled_blocks {
			tree.insert(self.headers[block].clone(), self.slot(*block));
		}
		let (engine, output) =
			start(self.setup, self.me, &self.journal, tree, resume_without_journal);
		(self.engine, self.actions) = (engine, Vec::new());
		self.take(output);
	}

	/// New blocks on `parent`, which the engine has not seen. Each has a later slot than all before.
	pub fn author<const COUNT: usize>(&mut self, mut parent: Block) -> [Block; COUNT] {
		std::array::from_fn(|_| {
			let slot = H256::from_low_u64_be(self.headers.len() as u64);
			let header =
				Header::new(parent.number as u32 + 1, slot, slot, parent.hash, Default::default());
			parent = Block::of(&header);
			self.headers.insert(parent, Arc::new(header));
			parent
		})
	}

	/// An imported child of `parent` that carries this signal.
	pub fn signal(&mut self, parent: Block, signal: Signal) -> Block {
		let [plain] = self.author(parent);
		let mut header = Header::clone(&self.headers.remove(&plain).unwrap());
		header.digest.push(signal.into());
		let block = Block::of(&header);
		self.headers.insert(block, header.into());
		self.import(&[block]);
		block
	}

	/// New blocks on `parent`, which the engine imports.
	pub fn grow<const COUNT: usize>(&mut self, parent: Block) -> [Block; COUNT] {
		let blocks = self.author(parent);
		self.import(&blocks);
		blocks
	}

	pub fn import(&mut self, blocks: &[Block]) {
		blocks.iter().for_each(|&block| self.import_holding(block, 0));
	}

	pub fn import_holding(&mut self, block: Block, hold_ms: u64) {
		let (header, slot) = (self.headers[&block].clone(), self.slot(block));
		self.feed(Input::Imported { header, slot, hold_ms });
	}

	pub fn begin_executing(&mut self, block: Block) {
		let output = self.engine.prepare_unexecuted(&self.headers[&block]);
		self.take(output);
	}

	pub fn reject(&mut self, block: Block) {
		let output = self.engine.reject(block);
		self.take(output);
	}

	fn slot(&self, block: Block) -> u64 {
		self.headers[&block].state_root.to_low_u64_be()
	}

	pub fn hear_from(&mut self, peer: Peer, message: Message) {
		self.feed(Input::Message(peer, message.verify(&voters(self.setup.voters)).unwrap()));
	}

	pub fn hear(&mut self, message: Message) {
		self.hear_from(1, message);
	}

	pub fn hear_votes(&mut self, signers: impl IntoIterator<Item = VoterIndex>, vote: Vote<H256>) {
		signers.into_iter().for_each(|voter| self.hear(Message::Vote(signed(voter, vote))));
	}

	/// Voters 1 and 2 suspect this view.
	pub fn fail_view(&mut self, view: View) {
		for voter in [1, 2] {
			self.hear(Message::Suspect(signed(voter, Suspect { view, height: 1_000 })));
		}
	}

	pub fn expire(&mut self, timer: Timer<H256>) {
		self.feed(Input::Timeout(timer));
	}

	pub fn feed(&mut self, input: Input<Header>) {
		let output = self.engine.handle(input);
		self.take(output);
	}

	fn take(&mut self, output: Output<Header>) {
		output.records.into_iter().for_each(|record| self.journal.apply(record));
		self.journaled_blocks.extend(output.blocks);
		self.actions.extend(output.actions);
	}

	/// What it has broadcast since the last look.
	pub fn broadcasts(&mut self) -> Vec<Message> {
		let broadcast =
			|action| if let Action::Broadcast(message) = action { Some(message) } else { None };
		self.actions.drain(..).filter_map(broadcast).collect()
	}

	/// The votes that it has broadcast since the last look.
	pub fn votes(&mut self) -> Vec<Vote<H256>> {
		let vote = |message| if let Message::Vote(vote) = message { Some(vote.body) } else { None };
		self.broadcasts().into_iter().filter_map(vote).collect()
	}

	/// For how long this timer was last set, since the last look.
	pub fn timer(&self, wanted: Timer<H256>) -> Option<u64> {
		self.actions.iter().rev().find_map(|action| match action {
			Action::SetTimer(timer, after_ms) if *timer == wanted => Some(*after_ms),
			_ => None,
		})
	}

	pub fn report(&self) -> Report<H256> {
		self.engine.report()
	}
}

fn start(
	setup: Setup<H256>,
	signer: Option<Key>,
	journal: &Durable<Header>,
	tree: BlockTree<Header>,
	resume_without_journal: bool,
) -> (Engine<Header, Key>, Output<Header>) {
	let durable = journal.clone();
	Engine::start(Start {
		setup,
		signer,
		durable,
		tree,
		last_checkpoint: None,
		slot: 0,
		resume_without_journal,
	})
}
