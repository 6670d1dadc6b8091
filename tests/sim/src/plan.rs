//! What a seed stands for.

use crate::{keys::key_of, Millis};
use pbft_primitives::{quorum, recovery_epoch, Epoch, Parameters, VoterId, VoterIndex, Voters};
use rand::{seq::SliceRandom, Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use sp_core::H256;

pub(crate) const SLOT_MS: Millis = 500;

/// What a traitor does wrong. Apart from that it runs the honest replica.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
	/// Two honest nodes share its key, and so equivocate whenever they see different things.
	Twins,
	/// It never starts.
	Silent,
	/// It answers each vote with the same vote of its own, to that voter alone.
	Mirror,
	/// It votes toward a few nodes only, and so holds certificates that others lack.
	Withhold,
	/// It votes only in odd views, where as primary it steers toward a short fork of its own. In even
	/// views it claims the tallest certificate that it ever had.
	Hoard,
	/// It claims no lock.
	LowClaim,
	/// It suspects every view, toward some nodes.
	FalseSuspect,
	/// It announces views near the largest there is.
	HugeView,
	/// As primary it picks different claims for different nodes, and tips that are forked or unreal.
	BadPrimary,
	/// It authors several blocks in a slot, also on old parents, and shows each to a few nodes.
	Forker,
	/// It claims high locks with certificates that are not valid.
	Forger,
	/// It floods valid votes and checkpoints for unreal blocks, far heights and far views.
	Flood,
	/// It links its own vote in each certificate that it sends through headers that it has made up.
	Padder,
	/// It says that it hears every voter directly, and passes on nothing.
	Liar,
	/// It answers each hello with a welcome and with old messages of that epoch, and offers old forks.
	Replayer,
	/// It claims to have left each view for the next, toward some nodes.
	Deserter,
	/// It authors invalid blocks, pushes each to some nodes, and locks on them as on any other.
	Spoiler,
	/// It sends its commits to all, but no prepare and no lock to the last voter or to an observer.
	Sideliner,
	/// It prepares three blocks behind the others, so that N10 counts on it in vain.
	Straggler,
	/// It has GRANDPA alone. It serves blocks and justifications, and authors on the longest chain.
	Outdated,
}

const FAULTS: [Fault; 23] = {
	use Fault::*;
	[
		Twins,
		Twins,
		Twins,
		Silent,
		Mirror,
		Mirror,
		Withhold,
		Hoard,
		Hoard,
		LowClaim,
		FalseSuspect,
		HugeView,
		BadPrimary,
		Forker,
		Forger,
		Flood,
		Padder,
		Liar,
		Replayer,
		Deserter,
		Spoiler,
		Spoiler,
		Spoiler,
	]
};

/// An honest voter that loses its whole disk (D3).
#[derive(Clone, Copy, Debug)]
pub struct Wipe {
	/// Which.
	pub voter: VoterIndex,
	/// In chaos its last messages may have reached nobody, so it counts as one of the f faults.
	/// In calm, its peers hold at least its first of the epoch, and it must never contradict any.
	pub in_chaos: bool,
	/// For how long it then has no peers but the strangers.
	pub eclipse_ms: Millis,
	/// What else happens.
	pub loss: Loss,
}

/// What comes with a [`Wipe`]. By default nothing does.
#[derive(Clone, Copy, Debug, Default)]
pub struct Loss {
	/// D7: the keystore survives, with its marker.
	pub keeps_marker: bool,
	/// The voter counts as no fault, even in chaos and beside f traitors.
	pub is_protected: bool,
	/// All other nodes crash at the same moment.
	pub peers_restart: bool,
	/// It boots with a clock that is this slow.
	pub clock_lag_ms: Millis,
	/// The blank disk is that of a new machine, and the old one goes on running.
	pub is_second_node: bool,
	/// D8: that new machine heeds no rule of D7, and is the one that is switched off.
	pub is_reckless: bool,
	/// After how long the clock is set right, or one of the two machines is switched off.
	pub lasts_ms: Millis,
	/// D9: it starts with the operator's flag, and so may contradict what it has forgotten.
	pub has_flag: bool,
}

/// The kinds of [`Plan::with_loss`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scenario {
	/// A protected wipe at any moment, beside up to f traitors.
	BesideTraitors,
	/// A protected wipe in chaos, as all other nodes crash.
	PeersRestart,
	/// A wipe in the calm, and a clock that is slow for a while.
	SlowClock,
	/// A second node on a running voter's keys.
	SecondNode,
	/// A second node that signs at once, for a while. Its key counts as a fault.
	RecklessNode,
	/// A wipe while f voters are down, and the operator's flag.
	Needed,
}

impl Scenario {
	/// The one that [`crate::run_loss`] follows for this seed.
	pub fn of(seed: u64) -> Self {
		use Scenario::*;
		[BesideTraitors, PeersRestart, SlowClock, SecondNode, RecklessNode, Needed]
			[(seed % 6) as usize]
	}
}

/// Who has links to whom, before voters find each other.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Topology {
	/// Everyone to everyone.
	Mesh,
	/// The honest nodes form a ring, and each node has this many further links of its own choice.
	Ring(usize),
	/// Everyone to everyone, but for the first two voters.
	MeshWithACut,
	/// The observers form a row from the last voter to a mesh of the others. Traitors have links to every observer.
	Sentries,
}

/// What operators leave out of a recovery. Each but the first can lose a final block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shortcut {
	/// Nothing.
	None,
	/// They make do with f claims.
	OneClaimShort,
	/// A claimant goes on voting.
	VotesOn,
	/// It votes again after a hand-over.
	VotesInNextEpoch,
	/// They disregard the locks.
	ProofsAlone,
	/// They take a base that hands over without asking the incoming voters.
	NoIncomingClaims,
}

/// W5: an honest voter that has no peers but those who dial it by its record.
#[derive(Clone, Copy, Debug)]
pub struct Outsider {
	/// Which.
	pub member: usize,
	/// If not, it too takes only the voters whose records it has.
	pub has_slots: bool,
}

/// What nodes leave out of G4. Each but the first breaks an invariant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Haste {
	/// Nothing.
	None,
	/// They wake on any switch block of their best chain.
	Unjustified,
	/// They keep it in the database alone.
	NoPin,
	/// They count a journal as lost beside any database that has finalized.
	JournalIsLost,
}

/// A start under GRANDPA, whose voters are [`Plan::voters`].
#[derive(Clone, Debug)]
pub struct Switch {
	/// From then on, any block may be the switch block.
	pub asked_at_ms: Millis,
	/// What such a block may name as each member's seat.
	pub first_seats: Vec<Vec<Option<VoterIndex>>>,
	/// How long a node may take to wake for the first time.
	pub late_ms: Millis,
	/// What nodes leave out.
	pub haste: Haste,
}

/// The fixed part of one run.
#[derive(Clone, Debug)]
#[allow(missing_docs)]
pub struct Plan {
	/// In the first epoch.
	pub voters: u32,
	/// Honest nodes without a seat in the first epoch.
	pub observers: u32,
	/// For each epoch, each member's seat. Members are the first voters, and then the observers.
	pub seats: Vec<Vec<Option<VoterIndex>>>,
	/// Whether operators recover the chain, and each member's seat once they have.
	pub recovery: Option<Shortcut>,
	pub recovered: Vec<Option<VoterIndex>>,
	pub switch: Option<Switch>,
	pub traitors: Vec<(VoterIndex, Fault)>,
	/// Faulty nodes that never have a seat.
	pub strangers: Vec<Fault>,
	pub wipe: Option<Wipe>,
	pub parameters: Parameters,
	pub slots_per_turn: u64,
	pub topology: Topology,
	/// Whether voters publish their addresses. A node has a new identity each time that it starts.
	pub discovers: bool,
	pub outsider: Option<Outsider>,
	/// The chance that a node speaks only wire 1.
	pub released: f64,
	/// Whether a hand-over waits for the incoming voters' signatures, as the runtime's does. If not,
	/// there are many more rival ones.
	pub awaits_readiness: bool,
	/// Whether the node plugs in N8.
	pub holds_skipping_blocks: bool,
	/// Whether the runtime allows P1, and how long a pushed block takes to execute.
	pub prepares_early: bool,
	pub execution_ms: Millis,
	/// The chance in chaos that an import fails for a cause of the node's own, and that a write stalls.
	pub mishaps: f64,
	pub chaos_ms: Millis,
	/// The chance that a message in chaos is lost, and that it is duplicated.
	pub loss: f64,
	pub duplication: f64,
	/// The longest delay of a message in chaos, and in calm.
	pub chaos_delay_ms: Millis,
	pub calm_delay_ms: Millis,
	/// The chance, at each turn of the weather, that a node crashes.
	pub crashes: f64,
	/// The chance that an author in chaos uses its slot. Slow forks keep their lengths for longer.
	pub authoring: f64,
	/// How far a clock may be off.
	pub skew_ms: Millis,
	/// For how long speed is measured, once all is well.
	pub measured_ms: Millis,
}

fn pick<T: Copy>(rng: &mut impl Rng, options: &[T]) -> T {
	*options.choose(rng).expect("there are options")
}

/// A later epoch's seats. The faulty keep theirs, and the set has any size that can bear them.
fn deal_seats(rng: &mut impl Rng, members: u32, faulty: &[VoterIndex]) -> Vec<Option<VoterIndex>> {
	let bears = |&size: &u32| {
		(size - quorum(size)) as usize >= faulty.len() && faulty.iter().all(|&seat| seat < size)
	};
	let sizes: Vec<_> = (1..=members).filter(bears).collect();
	let size = pick(rng, &sizes);
	let mut places: Vec<_> = (0..members).filter(|it| !faulty.contains(it)).collect();
	places.shuffle(rng);
	let place = |member| if faulty.contains(&member) { Some(member) } else { places.pop() };
	(0..members).map(place).map(|seat| seat.filter(|&it| it < size)).collect()
}

/// The members' keys, in the order of these seats.
pub(crate) fn keys_of(seats: &[Option<VoterIndex>]) -> Vec<VoterId> {
	let mut seated: Vec<_> = seats.iter().zip(0..).collect();
	seated.sort();
	seated.into_iter().filter(|it| it.0.is_some()).map(|it| key_of(it.1)).collect()
}

impl Plan {
	/// The one that [`crate::run`] follows for this seed.
	pub fn of(seed: u64) -> Self {
		Self::new(&mut ChaCha8Rng::seed_from_u64(seed))
	}

	/// Most runs have 4 to 7 voters, where one message changes the most; the rest have 1 to 21.
	pub fn new(rng: &mut impl Rng) -> Self {
		let voters =
			if rng.gen_bool(0.8) { pick(rng, &[4, 4, 4, 4, 5, 7]) } else { rng.gen_range(1..=21) };
		let spare = voters - quorum(voters);
		let mut seats: Vec<_> = (0..voters).collect();
		seats.shuffle(rng);

		let wiped = spare > 0 && rng.gen_bool(0.1);
		let wipe = wiped.then(|| Wipe {
			voter: seats[spare as usize],
			in_chaos: rng.gen(),
			eclipse_ms: pick(rng, &[0, 6_000]),
			loss: Loss::default(),
		});
		let mut strangers = vec![Fault::Replayer; usize::from(wiped) * 2];
		strangers.extend(vec![Fault::Liar; pick(rng, &[0, 0, 0, 0, 0, 1, 3])]);
		let topology = if rng.gen_bool(0.2) { Topology::Ring(1) } else { Topology::Mesh };
		let room = match wipe {
			Some(wipe) if !wipe.in_chaos => 0,
			_ => spare - u32::from(wiped),
		};
		let traitors = if rng.gen_bool(0.8) { room } else { rng.gen_range(0..=room) };
		let shared_fault = rng.gen_bool(0.5).then(|| pick(rng, &FAULTS));
		let traitors: Vec<_> = seats[..traitors as usize]
			.iter()
			.map(|&it| (it, shared_fault.unwrap_or(pick(rng, &FAULTS))))
			.collect();

		let handovers = pick(rng, &[0, 0, 1, 3]);
		let observers = pick(rng, &[0, 0, 1, if handovers > 0 { voters.min(7) } else { 2 }]);
		let members = voters + observers;
		let faulty: Vec<_> =
			traitors.iter().map(|it| it.0).chain(wipe.map(|it| it.voter)).collect();
		let mut seats = vec![(0..members).map(|it| (it < voters).then_some(it)).collect()];
		seats.extend((0..handovers).map(|_| deal_seats(rng, members, &faulty)));
		let mut plan = Self {
			voters,
			observers,
			seats,
			recovery: None,
			recovered: Vec::new(),
			switch: None,
			traitors,
			strangers,
			wipe,
			parameters: Parameters {
				batch_max: pick(rng, &[1, 2, 4, 256, 256]),
				checkpoint_period: pick(rng, &[2, 5, 100]),
				view_timeout_ms: pick(rng, &[1_000, 2_000]),
				..Default::default()
			},
			slots_per_turn: pick(rng, &[1, 1, 2, 3, 12]),
			topology,
			discovers: rng.gen_bool(if topology == Topology::Mesh { 0.1 } else { 0.4 }),
			outsider: None,
			released: pick(rng, &[0.0, 0.0, 0.0, 0.4]),
			awaits_readiness: rng.gen(),
			holds_skipping_blocks: rng.gen_bool(0.3),
			prepares_early: rng.gen_bool(0.8),
			execution_ms: pick(rng, &[0, 20, 200]),
			mishaps: pick(rng, &[0.0, 0.0, 0.02, 0.2]),
			chaos_ms: rng.gen_range(2_000..if voters > 7 { 12_000 } else { 30_000 }),
			loss: pick(rng, &[0.0, 0.0, 0.02, 0.1, 0.3]),
			duplication: pick(rng, &[0.0, 0.1]),
			chaos_delay_ms: pick(rng, &[10, 100, 400, 1_000, 3_000]),
			calm_delay_ms: pick(rng, &[5, 50, 150]),
			crashes: pick(rng, &[0.0, 0.05, 0.2]),
			authoring: pick(rng, &[1.0, 1.0, 0.3]),
			skew_ms: pick(rng, &[0, 100, 450]),
			measured_ms: if rng.gen_bool(0.05) { 60_000 } else { 0 },
		};
		// The runtime would seat no released node.
		plan.prepares_early &= plan.released == 0.0;
		// The stated speed is for empty blocks. `tests/traffic.rs` measures full ones.
		if plan.measured_ms > 0 {
			plan.execution_ms = 0;
		}
		// L1 in a quarter of the runs.
		if plan.chaos_ms.is_multiple_of(4) {
			plan.parameters.collector_from = 1;
		}
		// Calls in a third of those that can have them.
		if plan.discovers && plan.released == 0.0 && plan.chaos_ms % 3 == 1 {
			plan.outsider = plan.find_outsider();
		}
		plan
	}

	/// One that loses its seat would lose its links. One with no slots could not hear of new voters.
	fn find_outsider(&self) -> Option<Outsider> {
		let mut epochs = 0..self.seats.len() as Epoch;
		let member = (0..self.voters as usize).find(|&member| {
			epochs.clone().all(|epoch| self.seat(epoch, member).is_some())
				&& self.traitors.iter().all(|it| it.0 as usize != member)
		})?;
		let has_slots = self.seats.len() > 1 || self.chaos_ms.is_multiple_of(2);
		epochs.all(|epoch| self.size(epoch) > 1).then_some(Outsider { member, has_slots })
	}

	/// One like [`Self::new`], with a switch during its chaos or soon after. No node is a released one.
	pub fn with_switch(haste: Haste, rng: &mut impl Rng) -> Self {
		let mut plan = Self { released: 0.0, outsider: None, measured_ms: 0, ..Self::new(rng) };
		for (_, fault) in plan.traitors.iter_mut().filter(|it| it.1 == Fault::Silent) {
			*fault = Fault::Outdated;
		}
		plan.strangers.extend(vec![Fault::Outdated; pick(rng, &[0, 0, 1])]);
		let traitors = plan.traitors.iter().map(|it| it.0);
		let faulty: Vec<_> = traitors.chain(plan.wipe.map(|it| it.voter)).collect();
		let mut first_seats = vec![plan.seats[0].clone()];
		if rng.gen_bool(0.3) {
			first_seats.push(deal_seats(rng, plan.voters + plan.observers, &faulty));
		}
		let asked_at_ms = rng.gen_range(0..plan.chaos_ms / 2);
		let late_ms = pick(rng, &[0, 0, 0, 2_000, 10_000]);
		Self { switch: Some(Switch { asked_at_ms, first_seats, late_ms, haste }), ..plan }
	}

	/// One like [`Self::new`] with 4 to 7 voters, of which an honest one loses its journal.
	pub fn with_loss(scenario: Scenario, rng: &mut impl Rng) -> Self {
		let mut plans = std::iter::repeat_with(|| Self::new(rng));
		let plan = plans.find(|it| (4..=7).contains(&it.voters)).expect("the plans never end");
		let mut plan = Self { released: 0.0, outsider: None, measured_ms: 0, ..plan };
		let is_honest = |voter: &VoterIndex| plan.traitors.iter().all(|it| it.0 != *voter);
		let honest: Vec<_> = (0..plan.voters).filter(is_honest).collect();
		let (voter, eclipse_ms) = (pick(rng, &honest), pick(rng, &[0, 6_000]));
		let loss = Loss { keeps_marker: rng.gen(), ..Loss::default() };
		let mut wipe = Wipe { voter, in_chaos: false, eclipse_ms, loss };
		plan.strangers = vec![Fault::Replayer; 2];
		if scenario != Scenario::BesideTraitors {
			plan.traitors.clear();
			let members = plan.voters + plan.observers;
			plan.seats[1..]
				.iter_mut()
				.for_each(|seats| *seats = deal_seats(rng, members, &[voter]));
		}
		match scenario {
			Scenario::BesideTraitors | Scenario::PeersRestart => {
				let peers_restart = scenario == Scenario::PeersRestart;
				wipe.in_chaos = peers_restart || rng.gen();
				wipe.loss = Loss { keeps_marker: true, is_protected: true, peers_restart, ..loss };
			}
			Scenario::SlowClock => {
				wipe.loss.clock_lag_ms = rng.gen_range(3_000..30_000);
				wipe.loss.lasts_ms = pick(rng, &[1_100, 3_000, 10_000, 30_000]);
			}
			Scenario::SecondNode => {
				(plan.topology, wipe.eclipse_ms) = (Topology::Mesh, 0);
				wipe.loss = Loss { is_second_node: true, lasts_ms: 70_000, ..loss };
			}
			Scenario::RecklessNode => {
				(plan.topology, wipe.in_chaos, wipe.eclipse_ms) = (Topology::Mesh, true, 0);
				let lasts_ms = rng.gen_range(3_000..30_000);
				wipe.loss = Loss { is_second_node: true, is_reckless: true, lasts_ms, ..loss };
			}
			Scenario::Needed => {
				let down = (0..plan.voters).filter(|&it| it != voter);
				let spare = (plan.voters - quorum(plan.voters)) as usize;
				plan.traitors = down.take(spare).map(|it| (it, Fault::Silent)).collect();
				plan.seats.truncate(1);
				(wipe.eclipse_ms, wipe.loss.has_flag) = (0, true);
			}
		}
		Self { wipe: Some(wipe), ..plan }
	}

	/// A network with no faults and a delay of up to 50 ms.
	pub fn calm(voters: u32, observers: u32, topology: Topology) -> Self {
		Self {
			voters,
			observers,
			seats: vec![(0..voters + observers).map(|it| (it < voters).then_some(it)).collect()],
			recovery: None,
			recovered: Vec::new(),
			switch: None,
			traitors: Vec::new(),
			strangers: Vec::new(),
			wipe: None,
			parameters: Parameters::default(),
			slots_per_turn: 12,
			topology,
			discovers: false,
			outsider: None,
			released: 0.0,
			awaits_readiness: true,
			holds_skipping_blocks: false,
			prepares_early: true,
			execution_ms: 0,
			mishaps: 0.0,
			chaos_ms: 0,
			loss: 0.0,
			duplication: 0.0,
			chaos_delay_ms: 50,
			calm_delay_ms: 50,
			crashes: 0.0,
			authoring: 1.0,
			skew_ms: 0,
			measured_ms: 12_000,
		}
	}

	/// The stated speed, for honest voters that are at most this many links apart: the block, the
	/// prepares and the commits, and two more trips where a collector stands between.
	pub fn delays_to_finality(&self, links_apart: u64) -> u64 {
		links_apart * if self.may_collect(self.voters) { 5 } else { 3 }
	}

	/// L1, L4
	pub(crate) fn may_collect(&self, voters: u32) -> bool {
		self.parameters.collector_from <= voters || voters >= 16 && self.calm_delay_ms <= 5
	}

	pub(crate) fn seat(&self, epoch: Epoch, member: usize) -> Option<VoterIndex> {
		*self.seats_in(epoch).get(member)?
	}

	fn seats_in(&self, epoch: Epoch) -> &[Option<VoterIndex>] {
		if epoch == recovery_epoch(0) {
			return &self.recovered;
		}
		self.seats.get(epoch as usize).map_or(&[], Vec::as_slice)
	}

	/// How many voters this epoch has.
	pub(crate) fn size(&self, epoch: Epoch) -> u32 {
		self.seats_in(epoch).iter().flatten().count() as u32
	}

	pub(crate) fn keys(&self, epoch: Epoch) -> Voters<H256> {
		Voters { genesis: H256::zero(), epoch, keys: keys_of(self.seats_in(epoch)) }
	}

	/// The voters that the invariants cannot count on.
	pub(crate) fn faulty(&self) -> impl Iterator<Item = VoterIndex> + '_ {
		let wiped =
			self.wipe.filter(|it| it.in_chaos && !it.loss.is_protected).map(|wipe| wipe.voter);
		self.traitors.iter().map(|it| it.0).chain(wiped)
	}
}
