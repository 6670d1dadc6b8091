//! Seeded runs in which an adversary does as it likes, while `invariants.rs` watches each block.

use crate::{
	chain::{Mode::*, *},
	invariants::{Coverage, Watcher},
};
use clinch_runtime::*;
use pallet_dpos::{Rules, Standing};
use pbft_primitives::Offence;
use rand::{seq::IteratorRandom, seq::SliceRandom, Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use sp_runtime::Perbill;
use std::panic::{catch_unwind, AssertUnwindSafe};

const CANDIDATES: Id = 24;
const BLOCKS: u32 = 1_500;

struct Adversary {
	random: ChaCha8Rng,
	/// How likely a move is to switch a producer's node off.
	havoc: f64,
	/// The offences that are yet to be reported: when, and whose.
	offences: Vec<(BlockNumber, Id, Box<Offence<Header>>)>,
}

impl Adversary {
	fn act(&mut self, chain: &mut Chain, watcher: &mut Watcher) {
		let random = &mut self.random;
		let (anyone, producer) =
			(random.gen_range(1..=CANDIDATES), *seated().choose(random).unwrap());
		let (either, holder) = (
			*[anyone, producer].choose(random).unwrap(),
			*[WHALE, WHALE, anyone].choose(random).unwrap(),
		);
		let amount = 10u128.pow(random.gen_range(0..6)) * random.gen_range(1..10) * UNIT;
		// It is free to make calls that fail.
		let _ = match random.gen_range(0..100) {
			0..15 => chain.register(anyone),
			15..27 => call(holder, DposCall::stake { amount }),
			27..30 => call(holder, DposCall::unstake { amount }),
			30..44 => {
				let stands = |id: &Id| standing(*id).is_some_and(|it| it <= Standing::Absent);
				let count = random.gen_range(0..16);
				vote(holder, (1..=CANDIDATES).filter(stands).choose_multiple(random, count))
			}
			44..46 => call(WHALE, DposCall::set_proxy { is_proxy: random.gen() }),
			46..48 => call(anyone, DposCall::delegate { proxy: account(WHALE) }),
			48..56 => chain.rotate(either).map(drop),
			56..58 => call(either, DposCall::retire {}),
			58..62 => call(anyone, DposCall::withdraw_bond {}),
			62..68 => call(either, DposCall::resume {}),
			68..70 => Dpos::set_schedule_size(RuntimeOrigin::root(), random.gen_range(4..16)),
			70 => {
				let keys = keys_in_use(producer).unwrap();
				let offence =
					if random.gen() { double_seal(&keys, now()) } else { double_vote(&keys) };
				self.offences.push((now() + random.gen_range(0..100), producer, offence));
				chain.rotate(producer).map(drop)
			}
			_ => {
				let is_havoc = random.gen_bool(self.havoc);
				let victim = if is_havoc { producer } else { anyone };
				let is_spared = !is_havoc && keys_in_use(victim).is_some();
				chain.switch(
					[victim],
					if is_spared {
						On
					} else {
						*[On, On, Off, Ghost, Voteless, Outdated].choose(random).unwrap()
					},
				);
				Ok(())
			}
		};
		for (_, offender, offence) in self.offences.extract_if(.., |(due, ..)| *due <= now()) {
			watcher.report(offender, offence);
		}
		// With nobody on there are no blocks, and so nothing to watch.
		if !producers().iter().any(|it| chain.is_on(&it.session_keys.pbft)) {
			chain.switch([producer], On);
		}
	}
}

fn run(seed: u64, coverage: &mut Coverage) {
	let mut random = ChaCha8Rng::seed_from_u64(seed);
	let mut share = |percent: u32| Perbill::from_percent(percent * random.gen_range(0..=1));
	let (share_of_issuance, turnout) = (share(1), share(15));
	let rules = Rules {
		share_of_issuance,
		turnout,
		standing_blocks: 150 * random.gen_range(0..=1),
		..OPEN
	};
	let (producers, havoc) =
		(random.gen_range(4..=10), *[0.0, 0.02, 0.2].choose(&mut random).unwrap());
	let mut adversary = Adversary { random, havoc, offences: Vec::new() };
	with_chain(producers, rules, |chain| {
		let mut watcher = Watcher::new(rules, coverage);
		for _ in 0..BLOCKS {
			chain.begin_block();
			watcher.after_hooks(chain);
			chain.end_block();
			watcher.after_inherents(chain);
			if adversary.random.gen_bool(0.3) {
				adversary.act(chain, &mut watcher);
			}
			watcher.after_calls(chain);
		}
	});
}

/// `ELECTION_SEEDS=100..2000` picks other runs.
#[test]
fn no_adversary_breaks_an_invariant() {
	let seeds = std::env::var("ELECTION_SEEDS").unwrap_or("0..60".into());
	let (first, end) = seeds.split_once("..").expect("ELECTION_SEEDS is written as FIRST..END");
	let half = |parity| {
		let mut coverage = Coverage::new();
		for seed in (first.parse().unwrap()..end.parse().unwrap()).skip(parity).step_by(2) {
			let outcome = catch_unwind(AssertUnwindSafe(|| run(seed, &mut coverage)));
			assert!(outcome.is_ok(), "ELECTION_SEEDS={seed}..{} fails", seed + 1);
		}
		coverage
	};
	let coverage = std::thread::scope(|scope| {
		[0, 1].map(|parity| scope.spawn(move || half(parity))).map(|it| it.join().unwrap())
	});
	println!("{coverage:#?}");
	let expected = [
		"newcomer",
		"new keys",
		"lapse",
		"longer wait",
		"full share of juniors",
		"absence",
		"outage",
		"filled slot",
		"return",
		"end of youth",
		"slashing of a retired key",
		"demand met after a lapse",
		"absence for lack of the statement",
		"statement excused",
		"return by a statement",
		"return with standing",
		"standby paid",
		"standby unpaid",
		"quorum below the schedule's",
		"rules of replaced keys",
	];
	for case in expected {
		assert!(coverage.iter().any(|it| it.contains_key(case)), "no run had this: {case}");
	}
}
