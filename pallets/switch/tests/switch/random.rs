//! Random histories, in every order of the pallets, judged by their headers as a node would.

use crate::chain::*;
use pallet_pbft_switch::last_authority;
use rand::{seq::SliceRandom, Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use std::collections::BTreeMap;

const HISTORIES: u64 = 200;
const BLOCKS: u64 = 80;

/// What has happened so far, kept apart from the pallets' storage.
#[derive(Default)]
struct History {
	/// A GRANDPA client's set id: one for each change in a header.
	set_id: u64,
	/// The block that enacts the latest change.
	enacted_at: u64,
	is_stalled: bool,
	/// The request's block, and the validators that it names.
	request: Option<(u64, Vec<u64>)>,
	/// The block and the finalized height of each key's last sign.
	signs: BTreeMap<VoterId, (u64, u64)>,
	/// The seeds of all keys that were ever set.
	seeds: Vec<u64>,
	has_switched: bool,
	switched_with_a_session: bool,
}

impl History {
	fn act(&mut self, rng: &mut ChaCha8Rng) {
		let finalized = now() - rng.gen_range(1..=3);
		let seeds = self.seeds.iter().filter(|_| rng.gen_bool(0.5));
		let signs: Vec<_> = seeds.map(|&seed| sign(seed, finalized)).collect();
		if let Some(Call::show { signs }) = inherent(signs) {
			self.signs.extend(signs.iter().map(|it| (it.key.clone(), (now(), finalized))));
			assert_ok!(Switch::show(RuntimeOrigin::none(), signs));
		}

		let some_of = |rng: &mut ChaCha8Rng, all: &[u64]| -> Vec<u64> {
			let count = rng.gen_range(1..=5);
			all.choose_multiple(rng, count).copied().collect()
		};
		match rng.gen_range(0..40) {
			0..=2 => {
				let named = some_of(rng, &Session::validators());
				assert_eq!(ask(Some(&named)).is_ok(), !Switch::has_switched());
				if !Switch::has_switched() {
					self.request = Some((now(), named));
				}
			}
			3..=5 => Elected::set(Some(some_of(rng, &[1, 2, 3, 4, 5, 6]))),
			6..=7 => {
				self.seeds.push(100 + now());
				set_key(rng.gen_range(1..=6), 100 + now());
			}
			8 => {
				assert_ok!(Grandpa::note_stalled(RuntimeOrigin::root(), rng.gen_range(0..4), 1));
				self.is_stalled |= !Switch::has_switched();
			}
			9 if Switch::cancel(RuntimeOrigin::root()).is_ok() => self.request = None,
			_ => {}
		}
	}

	fn judge(&mut self, header: &Header) {
		let (changes, number) = (changes(header), header.number);
		assert!(changes.len() <= usize::from(!self.has_switched) && signals(header) <= 1);
		if let Some(first) = Signal::switch(header) {
			let (at, named) = self.request.take().expect("it was asked for");
			assert!(number < at + PATIENCE && number > self.enacted_at && !self.is_stalled);
			assert_eq!((first.first_parent, first.voters.len()), (number, named.len()));
			for (shown_at, finalized) in first.voters.iter().map(|key| self.signs[key]) {
				assert!(number - shown_at <= SIGN_LIFE && finalized >= at);
			}
			let change = changes[0].clone().try_into_change().expect("it is a standard change");
			assert_eq!((change.next_authorities, change.delay), (vec![(last_authority(), 1)], 0));
			self.has_switched = true;
		}
		assert!(self.has_switched || signals(header) == 0);
		if let Some((_, forced)) =
			changes.first().cloned().and_then(ConsensusLog::try_into_forced_change)
		{
			(self.enacted_at, self.is_stalled) = (number + forced.delay, false);
		}
		self.set_id += changes.len() as u64;
	}

	/// Ends this block, and begins the next.
	fn go_on(&mut self, ends_session: bool) {
		let set_id = Grandpa::current_set_id();
		let (was_asleep, readiness) = (!Switch::has_switched(), Switch::readiness());
		let is_ready = matches!(readiness.stage, Stage::Asked { lapses_at, .. } if now() + 1 < lapses_at)
			&& readiness.obstacles.is_empty()
			&& readiness.validators.iter().all(|it| !it.is_named || it.missing.is_none());

		SessionEnds::set(ends_session);
		let header = next_block();
		self.judge(&header);
		assert_eq!(set_id, self.set_id, "the set id has drifted");

		let switches = was_asleep && Switch::has_switched();
		self.switched_with_a_session |= switches && ends_session;
		// The answer is given inside a block, so it cannot see a change that the block's end enacts.
		let is_foreseeable =
			!ends_session && !readiness.obstacles.contains(&Obstacle::ChangePending);
		assert!(switches == is_ready || !is_foreseeable, "operators were told otherwise");
	}
}

#[test]
fn the_set_id_follows_the_headers_and_nothing_changes_grandpa_after_the_switch() {
	let (mut switched, mut with_a_session) = (0, 0);
	for seed in 0..HISTORIES {
		println!("seed {seed}");
		let mut rng = ChaCha8Rng::seed_from_u64(seed);
		let mut order = SESSION_FIRST;
		order.shuffle(&mut rng);
		Pallets::set(order);
		let seeds = vec![1, 2, 3, 4, 5];
		with_keys(&seeds.clone(), || {
			let mut history = History { seeds, set_id: 1, ..Default::default() };
			for _ in 0..BLOCKS {
				history.act(&mut rng);
				history.go_on(rng.gen_bool(0.25));
			}
			switched += u64::from(history.has_switched);
			with_a_session += u64::from(history.switched_with_a_session);
		});
	}
	assert!((HISTORIES / 2..HISTORIES).contains(&switched), "{switched} histories switch");
	assert!(with_a_session >= HISTORIES / 20, "{with_a_session} switch in a session's first block");
}
