//! Simulates sets too large to run as processes, and reports what a block costs them.
//!
//! Each voter is the production engine with real signatures and the gadget's verifier, on a core of
//! its own: the time that its work takes here is added to its simulated clock. The network is a calm
//! full mesh. Executing blocks and syncing the journal cost the same in both patterns, and are left out.

use clap::Parser;
use clinch_network_tests::percentile;
use clinch_runtime::Header;
use codec::{Decode, Encode};
use pbft_core::{
	Action, BlockTree, Durable, Engine, Input, Message, Occasion, Setup, Signer, Start, Status,
};
use pbft_gadget::wire::{CachingVerifier, Packet};
use pbft_primitives::{BlockRef, Parameters, Proof, Statement, VoterPair, VoterSignature, Voters};
use sp_core::{Pair, H256};
use sp_runtime::traits::Header as _;
use std::{
	collections::BTreeMap,
	rc::Rc,
	sync::Arc,
	time::{Duration, Instant},
};

const BLOCKS: u32 = 3;

#[derive(Parser)]
struct Options {
	#[arg(long, value_delimiter = ',', default_value = "21,50,100,210")]
	voters: Vec<u32>,
	/// The one-way delays to try.
	#[arg(long, value_delimiter = ',', default_value = "1,50")]
	delay_ms: Vec<u64>,
	/// What the network stack takes to send one packet, and as much again to receive it.
	#[arg(long, default_value_t = 60)]
	packet_us: u64,
}

struct Key(u32, VoterPair);

impl Signer<H256> for Key {
	fn voter(&self) -> u32 {
		self.0
	}

	fn sign(&self, statement: &Statement<H256>) -> VoterSignature {
		self.1.sign(&statement.signed_bytes(&H256::zero(), 0))
	}
}

struct Voter {
	engine: Engine<Header, Key>,
	verifier: CachingVerifier<H256>,
	/// By arrival, and then by sender.
	inbox: BTreeMap<(Duration, usize), Rc<Vec<u8>>>,
	busy_until: Duration,
	cpu: Duration,
}

#[derive(Default)]
struct Mesh {
	voters: Vec<Voter>,
	delay: Duration,
	packet_cost: Duration,
	messages: usize,
	bytes: usize,
	latencies: Vec<Duration>,
}

impl Mesh {
	fn new(count: u32, collects: bool, genesis: &Arc<Header>) -> Self {
		let pair = |voter: u32| VoterPair::from_seed(&H256::from_low_u64_be(voter.into()).0);
		let keys: Vec<_> = (0..count).map(|voter| pair(voter).public()).collect();
		let collector_from = if collects { 1 } else { u32::MAX };
		let (origin, parameters) =
			(BlockRef::of(&**genesis), Parameters { collector_from, ..Default::default() });
		let voters = (0..count).map(|voter| {
			let verifier = CachingVerifier::new(Voters {
				genesis: H256::zero(),
				epoch: 0,
				keys: keys.clone(),
			});
			let (mut engine, _) = Engine::start(Start {
				setup: Setup { epoch: 0, voters: count, origin, parameters },
				signer: Some(Key(voter, pair(voter))),
				durable: Durable::new(origin),
				tree: BlockTree::new(genesis.clone(), 0),
				last_checkpoint: None,
				slot: 0,
				resume_without_journal: false,
			});
			let welcome = Message::Status(Status {
				occasion: Occasion::Welcome,
				epoch: 0,
				view: 0,
				has_base: true,
				lock: None,
				finalized: 0,
				checkpoint: 0,
				signings: None,
			});
			let welcome = welcome.verify(&verifier).unwrap();
			let _ = engine
				.handle_all((0..count).map(|peer| Input::Message(peer.into(), welcome.clone())));
			Voter {
				engine,
				verifier,
				inbox: BTreeMap::new(),
				busy_until: Duration::ZERO,
				cpu: Duration::ZERO,
			}
		});
		Self { voters: voters.collect(), ..Self::default() }
	}

	/// The block reaches everyone one delay after time zero.
	fn finalize(&mut self, header: Arc<Header>) {
		for at in 0..self.voters.len() {
			self.voters[at].busy_until = self.delay;
			self.work(at, Some(Input::Imported { header: header.clone(), slot: 0, hold_ms: 0 }));
		}
		let due = |(at, voter): (usize, &Voter)| {
			Some((voter.inbox.keys().next()?.0.max(voter.busy_until), at))
		};
		while let Some((now, at)) = self.voters.iter().enumerate().filter_map(due).min() {
			self.voters[at].busy_until = now;
			self.work(at, None);
		}
	}

	/// One batch of the gadget's vote task.
	fn work(&mut self, at: usize, import: Option<Input<Header>>) {
		let (started, voter) = (Instant::now(), &mut self.voters[at]);
		let later = voter.inbox.split_off(&(voter.busy_until, usize::MAX));
		let arrived = std::mem::replace(&mut voter.inbox, later);
		let decode =
			|((_, from), bytes): (&(_, usize), &Rc<Vec<u8>>)| match Packet::decode(&mut &bytes[..])
			{
				Ok(Packet::<Header>::Protocol(message)) => (*from as u64, message),
				other => panic!("{other:?} was never sent"),
			};
		let messages: Vec<_> = arrived.iter().map(decode).collect();
		voter.verifier.check_together(messages.iter().flat_map(|(_, message)| match message {
			Message::Vote(vote) => vec![vote.clone()],
			Message::Lock(lock) => lock.signed_votes().collect(),
			Message::Proof(proof) => match &**proof {
				Proof::Commit(certificate) => certificate.signed_votes().collect(),
				Proof::Checkpoint(_) => Vec::new(),
			},
			_ => Vec::new(),
		}));
		let inputs = messages
			.into_iter()
			.map(|(from, it)| Input::Message(from, it.verify(&voter.verifier).unwrap()));
		let output = voter.engine.handle_all(import.into_iter().chain(inputs));
		self.spend(at, started.elapsed() + self.packet_cost * arrived.len() as u32);

		if output.actions.iter().any(|action| matches!(action, Action::Finalize(_))) {
			self.latencies.push(self.voters[at].busy_until);
		}
		for action in output.actions {
			// On a full mesh nothing is relayed, and in the calm no timer runs out.
			let (peers, message) = match action {
				Action::Broadcast(message) => (0..self.voters.len(), message),
				Action::Submit(to, message) => (to as usize..to as usize + 1, message),
				_ => continue,
			};
			let bytes = Rc::new(Packet::Protocol(message).encode());
			for peer in peers.filter(|&peer| peer != at) {
				self.spend(at, self.packet_cost);
				let arrival = self.voters[at].busy_until + self.delay;
				self.voters[peer].inbox.insert((arrival, at), bytes.clone());
				(self.messages, self.bytes) = (self.messages + 1, self.bytes + bytes.len());
			}
		}
	}

	fn spend(&mut self, at: usize, time: Duration) {
		// Each packet of a sender needs a time of its own, to have a place of its own in an inbox.
		let time = time.max(Duration::from_nanos(1));
		self.voters[at].busy_until += time;
		self.voters[at].cpu += time;
	}
}

fn main() {
	let options = Options::parse();
	let header =
		|number, parent| Arc::new(Header::new(number, parent, parent, parent, Default::default()));
	println!("voters  pattern     delay ms  messages      KiB  CPU ms/voter  busiest  p50 ms");
	for &count in &options.voters {
		for (collects, pattern) in [(false, "all-to-all"), (true, "collector")] {
			for &delay_ms in &options.delay_ms {
				let mut head = header(0, H256::zero());
				let mut mesh = Mesh::new(count, collects, &head);
				(mesh.delay, mesh.packet_cost) =
					(Duration::from_millis(delay_ms), Duration::from_micros(options.packet_us));
				for number in 1..=BLOCKS {
					head = header(number, head.hash());
					mesh.finalize(head.clone());
				}
				assert_eq!(
					mesh.latencies.len(),
					(count * BLOCKS) as usize,
					"each voter finalizes each block"
				);

				let ms = |time: Duration| time.as_secs_f64() * 1_000.0;
				let cpu = mesh.voters.iter().map(|voter| voter.cpu / BLOCKS);
				let (mean, most) =
					(ms(cpu.clone().sum::<Duration>() / count), ms(cpu.max().unwrap()));
				let (messages, kib) =
					(mesh.messages / BLOCKS as usize, mesh.bytes / BLOCKS as usize / 1024);
				let p50 = ms(percentile(&mut mesh.latencies, 50).unwrap());
				println!("{count:>6}  {pattern:<10}  {delay_ms:>8}  {messages:>8}  {kib:>7}  {mean:>12.1}  {most:>7.1}  {p50:>6.0}");
			}
		}
	}
}
