//! The invariants of `docs/dpos.md`. They are held against what the nodes really did, and against
//! books of this file's own, not against the pallet's.

use crate::chain::*;
use clinch_runtime::*;
use pallet_dpos::{
	Candidates, Choice, Event, ProposedSchedule, Records, Rules, ScheduleOf, Standing, Tallies,
	Voters,
};
use pbft_primitives::{quorum, Offence};
use sp_core::U256;
use std::collections::{BTreeMap, BTreeSet};

/// How often each case has come up.
pub type Coverage = BTreeMap<&'static str, u32>;

/// What no dead candidate may hold up.
#[derive(Clone, Debug, PartialEq, Eq)]
enum Demand {
	Keys(SessionKeys),
	Removal,
}

pub struct Watcher<'a> {
	rules: Rules,
	coverage: &'a mut Coverage,
	founders: Vec<Id>,
	is_young: bool,
	/// By node: the last block at which it could give a sign of life.
	last_up: Vec<BlockNumber>,
	blocks_seated: BTreeMap<Id, u32>,
	/// Since which block and which lapse each has stood, with all producers' nodes on.
	demands: BTreeMap<Id, (Demand, BlockNumber, u32)>,
	/// The end and the length of each account's last wait.
	waits: BTreeMap<Id, (BlockNumber, u32)>,
	/// The slot since which each producer's node has not authored.
	down_since: BTreeMap<Id, u64>,
	/// The slots that each has missed outside an outage.
	unexcused: BTreeMap<Id, u64>,
	missed_in_a_row: BTreeMap<Id, u64>,
	offenders: BTreeSet<Id>,
	/// The producers whose latest blocks lack the statement, and their turns that may count.
	mute_turns: BTreeMap<Id, BTreeSet<u64>>,
	/// Those that have become absent for that, and have made no block with the statement since.
	owing: BTreeSet<Id>,
	last_missed_turn: u64,
	/// The time in a seat less the time without, of all that have had one.
	credit: BTreeMap<Id, u32>,
	earned: BTreeMap<Id, Balance>,
	/// No run lasts a week.
	largest_council: u32,
	largest_schedule: u32,
}

fn spare(seats: usize) -> usize {
	seats - quorum(seats as u32) as usize
}

fn tally(id: Id) -> U256 {
	Tallies::<Runtime>::get(account(id))
}

impl<'a> Watcher<'a> {
	pub fn new(rules: Rules, coverage: &'a mut Coverage) -> Self {
		Self {
			rules,
			coverage,
			founders: seated(),
			is_young: !rules.turnout.is_zero(),
			last_up: Vec::new(),
			blocks_seated: seated().into_iter().map(|id| (id, rules.standing_blocks)).collect(),
			demands: BTreeMap::new(),
			waits: BTreeMap::new(),
			down_since: BTreeMap::new(),
			unexcused: BTreeMap::new(),
			missed_in_a_row: BTreeMap::new(),
			offenders: BTreeSet::new(),
			mute_turns: BTreeMap::new(),
			owing: BTreeSet::new(),
			last_missed_turn: 0,
			credit: seated().into_iter().map(|id| (id, 2 * rules.standing_blocks)).collect(),
			earned: (0..=ACCOUNTS).map(|id| (id, unclaimed(id))).collect(),
			largest_council: council().len() as u32,
			largest_schedule: seated().len() as u32,
		}
	}

	fn cover(&mut self, case: &'static str) {
		*self.coverage.entry(case).or_default() += 1;
	}

	pub fn after_hooks(&mut self, chain: &Chain) {
		self.a_young_chain_cannot_be_captured();
		self.an_outage_unseats_nobody(chain);
		self.power_changes_hands_slowly();
		self.the_quorum_is_the_largest_councils();
		self.only_the_electable_are_paid(chain);
		let is_new = |_: &_| {
			pallet_pbft::NextVoters::<Runtime>::get().unwrap().proposed_at == u64::from(now())
		};
		if let Some(next) = ProposedSchedule::<Runtime>::get().filter(is_new) {
			self.a_seat_takes_real_backing(&next);
			self.a_seat_takes_a_running_node(chain, &next);
		}
	}

	pub fn after_inherents(&mut self, chain: &Chain) {
		self.a_seat_takes_a_running_voter(chain);
		for event in &chain.events {
			match event {
				RuntimeEvent::Pbft(pallet_pbft::Event::Lapsed { .. }) => self.cover("lapse"),
				RuntimeEvent::Dpos(Event::Absent { .. }) => self.cover("absence"),
				RuntimeEvent::Dpos(Event::Resumed { .. }) => self.cover("return"),
				RuntimeEvent::Dpos(Event::Waiting { who, until }) => {
					let length = until - now();
					if let Some((_, last)) = self.waits.insert(id_of(who), (*until, length)) {
						assert!(length > last, "a wait is no longer than the last");
						self.cover("longer wait");
					}
				}
				_ => {}
			}
		}
		self.last_up.resize(chain.nodes.len(), 0);
		let nodes = chain.nodes.iter().zip(&mut self.last_up);
		nodes
			.filter(|(node, _)| !matches!(node.mode, Mode::Off | Mode::Voteless))
			.for_each(|(_, last)| *last = now());
	}

	pub fn after_calls(&mut self, chain: &Chain) {
		self.dead_candidates_block_nothing(chain);
		self.new_keys_hide_no_rules(chain);
		for (who, candidate) in Candidates::<Runtime>::iter() {
			let is_whole = candidate.standing != Standing::Slashed && candidate.bond == BOND;
			assert!(
				is_whole || self.offenders.contains(&id_of(&who)),
				"an honest producer is slashed"
			);
		}
		if now().is_multiple_of(RANKING) {
			Dpos::check_invariants().unwrap();
		}
	}

	/// Provable double signing is slashed.
	pub fn report(&mut self, offender: Id, offence: Box<Offence<Header>>) {
		let is_retired = matches!(&*offence, Offence::Authoring { author, .. }
			if keys_in_use(offender).is_none_or(|keys| keys.aura.as_ref() as &[u8] != author));
		if self.offenders.insert(offender) {
			assert_eq!((report(offence), standing(offender)), (Ok(()), Some(Standing::Slashed)));
			if is_retired {
				self.cover("slashing of a retired key");
			}
		}
	}

	fn a_seat_takes_real_backing(&mut self, next: &ScheduleOf<Runtime>) {
		let mut tallies: Vec<_> = seated().into_iter().map(tally).collect();
		tallies.sort();
		let twice_the_median = tallies[tallies.len() / 2] + tallies[(tallies.len() - 1) / 2];
		let tokens = self.rules.share_of_issuance.mul_floor(Balances::total_issuance());
		for id in
			next.producers.iter().map(|it| id_of(&it.account)).filter(|it| !seated().contains(it))
		{
			self.cover("newcomer");
			// On a young chain it is a genesis producer that returns.
			let is_backed = tally(id) * 8 + 1 >= twice_the_median
				&& tally(id) >= U256::from(tokens) * U256::from(Dpos::freshness())
				&& !tally(id).is_zero();
			if !is_backed && !self.is_young {
				assert!(self.has_standing(id) && !tally(id).is_zero(), "{id} has too few votes");
				self.cover("return with standing");
			}
		}
	}

	/// The pallet does not count the time between a proposal and its hand-over against an entrant, so
	/// this errs in the candidate's favour.
	fn has_standing(&self, id: Id) -> bool {
		self.credit.get(&id).is_some_and(|credit| credit + 2 >= self.rules.standing_blocks)
	}

	fn only_the_electable_are_paid(&mut self, chain: &Chain) {
		for (who, candidate) in Candidates::<Runtime>::iter() {
			let id = id_of(&who);
			let is_paid = self.earned.insert(id, unclaimed(id)) < Some(unclaimed(id));
			let is_out = self.owing.contains(&id) && candidate.standing == Standing::Absent;
			assert!(!(is_paid && is_out), "{id} is paid, and does not vote");
			if !now().is_multiple_of(RANKING) || seated().contains(&id) || tally(id).is_zero() {
				continue;
			}
			self.cover(if is_paid { "standby paid" } else { "standby unpaid" });
			let node = chain.nodes.iter().position(|it| it.keys == candidate.session_keys).unwrap();
			let last_up = self.last_up.get(node).filter(|&&at| at > 0);
			let could_sit = last_up.is_some_and(|at| now() - at <= self.rules.sign_of_life_blocks)
				&& candidate.standing == Standing::Active
				&& self.waits.get(&id).is_none_or(|(until, _)| now() >= *until)
				&& (!self.is_young || self.founders.contains(&id));
			assert!(could_sit || !is_paid, "{id} is paid, and could have no seat");
		}
	}

	fn the_quorum_is_the_largest_councils(&mut self) {
		self.largest_council = self.largest_council.max(council().len() as u32);
		self.largest_schedule = self.largest_schedule.max(seated().len() as u32);
		let expected = quorum(self.largest_council).max(self.largest_schedule / 2 + 1);
		assert_eq!(governance::Quorum::<Runtime>::get(), expected);
		if expected < quorum(self.largest_schedule) {
			self.cover("quorum below the schedule's");
		}
	}

	fn new_keys_hide_no_rules(&mut self, chain: &Chain) {
		let (node, who) = (&chain.nodes[chain.authors_node], account(chain.author));
		let is_replaced = keys_in_use(chain.author).as_ref() == Some(&node.keys)
			&& Candidates::<Runtime>::get(&who).is_some_and(|it| it.session_keys != node.keys);
		let was_rotated = System::events()
			.iter()
			.any(|it| matches!(it.event, RuntimeEvent::Dpos(Event::KeysRotated { .. })));
		if is_replaced
			&& !was_rotated
			&& !self.mute_turns.contains_key(&chain.author)
			&& !node.is_mute()
		{
			assert_eq!(Dpos::prospects(vec![who])[0].node_rules, Some(node.rules));
			self.cover("rules of replaced keys");
		}
	}

	fn a_seat_takes_a_running_voter(&mut self, chain: &Chain) {
		let (author, seated) = (chain.author, seated());
		if !chain.nodes[chain.authors_node].is_mute() {
			self.mute_turns.remove(&author);
			if self.owing.remove(&author) {
				assert_ne!(standing(author), Some(Standing::Absent), "{author} is not back");
				self.cover("return by a statement");
			}
		} else if !chain.is_filling {
			let turn = chain.slot / u64::from(SLOTS_PER_TURN);
			self.mute_turns.entry(author).or_default().insert(turn);
		}
		self.mute_turns.retain(|id, _| seated.contains(id));
		let is_judged = !chain.is_filling && self.mute_turns.contains_key(&author);
		if is_judged && self.mute_turns.len() > spare(seated.len()) {
			self.mute_turns.values_mut().for_each(BTreeSet::clear);
			self.cover("statement excused");
		}
		let turns = self.mute_turns.get(&author).map_or(0, BTreeSet::len);
		if Dpos::owes_statement(&account(author)) && self.owing.insert(author) {
			assert!(turns > 5, "{author} is absent after {turns} turns");
			self.cover("absence for lack of the statement");
		}
		// Missing producers excuse too, so this holds only if none has missed a slot meanwhile.
		if !chain.skipped.is_empty() {
			self.last_missed_turn = chain.slot / u64::from(SLOTS_PER_TURN);
		}
		let calm_from = self.last_missed_turn + 2 * u64::from(self.largest_schedule);
		let counted = self.mute_turns.get(&author).map_or(0, |it| it.range(calm_from..).count());
		assert!(counted <= 5 || self.owing.contains(&author), "{author} is let off");
		self.owing.retain(|id| standing(*id).is_some());
		for event in &chain.events {
			let RuntimeEvent::Dpos(Event::Resumed { who }) = event else { continue };
			let keys = Candidates::<Runtime>::get(who).unwrap().session_keys;
			let is_mute = chain.nodes.iter().any(|it| it.keys == keys && it.is_mute());
			assert!(!(is_mute && self.owing.contains(&id_of(who))), "{who} is back, and mute");
		}
	}

	fn a_seat_takes_a_running_node(&mut self, chain: &Chain, next: &ScheduleOf<Runtime>) {
		for entrant in next.producers.iter().filter(|it| !producers().contains(it)) {
			let id = id_of(&entrant.account);
			let node = chain.nodes.iter().position(|it| it.keys == entrant.session_keys).unwrap();
			let last_up = self.last_up.get(node).filter(|&&at| at > 0).expect("its node has run");
			assert!(now() - last_up <= self.rules.sign_of_life_blocks, "{id} has no running node");
			assert!(
				self.waits.get(&id).is_none_or(|(until, _)| now() >= *until),
				"{id} should wait"
			);
			if seated().contains(&id) {
				self.cover("new keys");
			}
		}
	}

	fn power_changes_hands_slowly(&mut self) {
		let seated = seated();
		seated.iter().for_each(|id| *self.blocks_seated.entry(*id).or_default() += 1);
		let incoming = Dpos::schedules();
		let incoming =
			incoming.pending.or(incoming.proposed).map(|it| it.producers).unwrap_or_default();
		for id in &seated {
			self.credit.entry(*id).or_default();
		}
		for (id, credit) in &mut self.credit {
			if seated.contains(id) {
				*credit = (*credit + 1).min(2 * self.rules.standing_blocks);
			} else if !incoming.contains(&account(*id)) {
				*credit = credit.saturating_sub(1);
			}
		}
		let is_junior = |id: &&Id| self.blocks_seated[*id] < self.rules.standing_blocks;
		let juniors: Vec<_> = seated.iter().filter(is_junior).collect();
		assert!(juniors.len() <= spare(seated.len()), "{juniors:?} of {seated:?} have no standing");
		for id in council() {
			let is_in_own_right = seated.contains(&id) && standing(id) == Some(Standing::Active);
			assert!(is_in_own_right && !juniors.contains(&&id), "{id} has a say");
		}
		if juniors.len() == spare(seated.len()) {
			self.cover("full share of juniors");
		}
	}

	/// A demand is timed for as long as the producers themselves are all there to carry it through.
	fn dead_candidates_block_nothing(&mut self, chain: &Chain) {
		let (producers, mut demands) = (producers(), BTreeMap::new());
		let mut all_are_on = true;
		for producer in &producers {
			let (id, candidate) =
				(id_of(&producer.account), Candidates::<Runtime>::get(&producer.account).unwrap());
			all_are_on &= chain.is_on(&producer.session_keys.pbft)
				&& chain.is_on(&candidate.session_keys.pbft)
				&& !self.owing.contains(&id);
			let waits = self.waits.get(&id).is_some_and(|(until, _)| now() < *until);
			if candidate.standing >= Standing::Retired {
				// At the minimum size it may have to stay.
				let others =
					seated().into_iter().filter(|&it| standing(it) < Some(Standing::Retired));
				demands.extend((others.count() >= 4).then_some((id, Demand::Removal)));
			} else if candidate.session_keys != producer.session_keys && !waits {
				demands.insert(id, Demand::Keys(candidate.session_keys));
			}
		}
		let mut earlier = std::mem::take(&mut self.demands);
		for (id, demand) in demands.into_iter().filter(|_| all_are_on) {
			let standing = earlier.remove(&id).filter(|it| it.0 == demand);
			let (demand, since, lapses) = standing.unwrap_or((demand, now(), chain.lapses));
			assert!(chain.lapses - lapses <= 1, "{demand:?} of {id} has waited for two lapses");
			assert!(now() - since <= 2 * LAPSE + 5 * RANKING, "{demand:?} of {id} is held up");
			self.demands.insert(id, (demand, since, lapses));
		}
		let is_met = |id: Id, demand: &Demand| match demand {
			Demand::Keys(keys) => keys_in_use(id).as_ref() == Some(keys),
			Demand::Removal => keys_in_use(id).is_none(),
		};
		if earlier
			.iter()
			.any(|(id, (demand, _, lapses))| is_met(*id, demand) && *lapses < chain.lapses)
		{
			self.cover("demand met after a lapse");
		}
	}

	fn an_outage_unseats_nobody(&mut self, chain: &Chain) {
		let seated = seated();
		let first_slot = chain.slot + u64::from(chain.is_filling) - chain.skipped.len() as u64;
		self.down_since.retain(|id, _| keys_in_use(*id).is_some_and(|it| !chain.authors(&it)));
		for producer in producers().iter().filter(|it| !chain.authors(&it.session_keys)) {
			self.down_since.entry(id_of(&producer.account)).or_insert(first_slot);
		}
		if chain.is_filling {
			self.cover("filled slot");
		}
		// By then, each of them has missed a whole turn.
		let shows_after = (seated.len() as u64 + 1) * u64::from(SLOTS_PER_TURN);
		let gone =
			self.down_since.values().filter(|&since| first_slot - since >= shows_after).count();
		if gone > spare(seated.len()) {
			self.cover("outage");
		} else {
			chain.skipped.iter().for_each(|id| *self.unexcused.entry(*id).or_default() += 1);
		}
		for (who, record) in Records::<Runtime>::iter() {
			let id = id_of(&who);
			assert!(
				record.missed <= self.unexcused.get(&id).copied().unwrap_or(0),
				"{id} is blamed"
			);
			let before = self.missed_in_a_row.insert(id, record.missed_in_a_row).unwrap_or(0);
			assert!(record.missed_in_a_row >= before || id == chain.author, "{id} is let off");
			let is_absent = standing(id) == Some(Standing::Absent);
			assert!(
				!is_absent
					|| self.owing.contains(&id)
					|| (id != chain.author || chain.is_filling) && record.missed_in_a_row >= 60,
				"{id} is absent"
			);
		}
	}

	fn a_young_chain_cannot_be_captured(&mut self) {
		let voters = Voters::<Runtime>::iter_values().filter(|it| it.choice != Choice::Abstain);
		let voted: Balance = voters.map(|it| it.stake).sum();
		if self.is_young
			&& now().is_multiple_of(RANKING)
			&& voted * 100 >= Balances::total_issuance() * 15
		{
			self.is_young = false;
			self.cover("end of youth");
		}
		assert!(
			!self.is_young || seated().iter().all(|id| self.founders.contains(id)),
			"it is captured"
		);
	}
}
