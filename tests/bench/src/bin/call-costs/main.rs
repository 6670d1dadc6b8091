//! Times the worst arguments of every call against their weights, in validation and in a block.
//!
//! It fails if any case takes more than [`MOST`] times its weight.

mod arguments;
mod clock;

use clap::Parser;
use clinch_network_tests::{producer, signed, Genesis};
use clinch_runtime::{
	extrinsic::MAX_DEPTH, upgrade, AccountId, RuntimeCall, RuntimeOrigin, Seats, System,
	UncheckedExtrinsic, Upgrade, SLOT_MS,
};
use clock::{Clock, Timing};
use codec::{Decode, Encode};
use sp_core::{bytes::to_hex, sr25519, Pair};
use sp_keystore::{testing::MemoryKeystore, Keystore, KeystoreExt};
use std::{collections::BTreeSet, process::ExitCode, time::Duration};

/// A node bans a transaction that takes four times its weight.
const MOST: f64 = 4.0;
/// The most that a block holds.
const BLOCK_BYTES: usize = 4 << 20;

#[derive(Parser)]
struct Options {
	/// How many of the worst cases to print.
	#[arg(long, default_value_t = 12)]
	rows: usize,
}

type Wrapper = fn(RuntimeCall) -> RuntimeCall;

fn understated(call: RuntimeCall) -> RuntimeCall {
	pallet_sudo::Call::sudo_unchecked_weight { call: call.into(), weight: Default::default() }
		.into()
}

/// Each level encodes all that is below it. Room is left for the call's own lists.
fn nested(call: RuntimeCall) -> RuntimeCall {
	(4..MAX_DEPTH).fold(call, |call, _| {
		let other_signatories = vec![AccountId::new([1; 32])];
		pallet_multisig::Call::as_multi_threshold_1 { other_signatories, call: call.into() }.into()
	})
}

const WRAPPERS: [(&str, Wrapper); 3] = [
	("understated", understated),
	("nested", nested),
	("understated and nested", |call| nested(understated(call))),
];

struct Audit {
	clock: Clock,
	timings: Vec<(String, Timing)>,
	slowest_refusal: (Duration, String),
}

impl Audit {
	/// Bob has funds, and no other power.
	fn sign(&self, call: RuntimeCall) -> Vec<u8> {
		let bob = sr25519::Pair::from_string("//Bob", None).unwrap();
		signed(&bob, 0, self.clock.genesis, call).0
	}

	/// Returns whether the extrinsic fits into a block.
	fn record(&mut self, name: &str, extrinsic: &[u8]) -> bool {
		let Some(weight) = self.clock.weigh(extrinsic) else { return false };
		self.timings.push((name.into(), self.clock.measure(extrinsic, weight)));
		true
	}

	/// Times the longest list that fits into a block, give or take half, and the refusal of the longest of all.
	fn record_largest(
		&mut self,
		name: &str,
		most: usize,
		call: impl Fn(usize) -> Option<RuntimeCall>,
	) {
		for length in (0..).map(|halvings| most >> halvings).take_while(|it| *it > 0) {
			let Some(extrinsic) = call(length).map(|call| self.sign(call)) else { continue };
			let name = format!("{name}, {length} long");
			if self.record(&name, &extrinsic) {
				return;
			} else if length == most {
				let refusal = (self.clock.validate(&extrinsic).0, name);
				self.slowest_refusal = refusal.max(self.slowest_refusal.clone());
			}
		}
	}

	fn record_every_call(&mut self) {
		let decode = |bytes: &[u8]| RuntimeCall::decode(&mut &bytes[..]).ok();
		let mut wrapped_elements = BTreeSet::new();
		for call in arguments::all_calls() {
			let (name, smallest) = (&call.name, decode(&call.smallest).expect(&call.name));
			self.record(name, &self.sign(smallest.clone()));
			let bare = UncheckedExtrinsic::new_bare(smallest.clone()).encode();
			self.record(&format!("{name}, unsigned"), &bare);
			let batch = |length| pallet_utility::Call::force_batch {
				calls: vec![smallest.clone(); length],
			};
			for (how, wrap) in &WRAPPERS[1..] {
				let name = format!("a batch of {name}, {how}");
				self.record_largest(&name, 4_096, |length| Some(wrap(batch(length).into())));
			}
			for shape in &call.shapes {
				let name = format!("{name}({})", shape.path);
				let most = (BLOCK_BYTES / shape.element.len()).min(1 << 20);
				self.record_largest(&name, most, |length| decode(&shape.with_length(length)));
				// A wrapper's work depends only on the elements. These sizes pass every call's bounds.
				let is_unbounded = decode(&shape.with_length(most)).is_some();
				if is_unbounded
					&& wrapped_elements.insert((shape.element.clone(), shape.path.clone()))
				{
					for (how, wrap) in WRAPPERS {
						let call = |length| decode(&shape.with_length(length)).map(wrap);
						self.record_largest(&format!("{name}, {how}"), most, call);
					}
				}
			}
		}
	}

	/// The unsigned calls that a node sends, with signatures that hold.
	fn record_valid_unsigned_calls(&mut self, seed: &[u8; 32]) {
		let (keystore, phrase) = (MemoryKeystore::new(), to_hex(seed, false));
		keystore.sr25519_generate_new(sp_core::crypto::key_types::AURA, Some(&phrase)).unwrap();
		keystore.ed25519_generate_new(pbft_primitives::KEY_TYPE, Some(&phrase)).unwrap();
		self.clock.state.register_extension(KeystoreExt::new(keystore));
		let calls: [(&str, RuntimeCall); 2] = self.clock.state.execute_with(|| {
			System::set_code_without_checks(RuntimeOrigin::root(), Vec::new()).unwrap();
			let code_hash = sp_io::hashing::blake2_256(&[]).into();
			let verdict = Upgrade::sign_verdict(code_hash, upgrade::Verdict::Passed).remove(0);
			let (producer, sign) = (producer(seed), pallet_dpos::SignOfLife { block: 0, rules: 1 });
			let life = Seats::signed_call(producer.account, sign, &producer.session_keys).unwrap();
			[("a valid verdict", verdict.into()), ("a valid sign of life", life.into())]
		});
		for (name, call) in calls {
			let extrinsic = UncheckedExtrinsic::new_bare(call).encode();
			assert!(self.clock.validate(&extrinsic).1 && self.record(name, &extrinsic), "{name}");
		}
	}
}

fn ratio(timing: &Timing) -> f64 {
	timing.validation.max(timing.in_a_block.unwrap_or_default()).div_duration_f64(timing.weight)
}

fn main() -> ExitCode {
	let options = Options::parse();
	let genesis = Genesis::new(21, Default::default(), None, SLOT_MS);
	let mut audit = Audit {
		clock: Clock::new(&genesis),
		timings: Vec::new(),
		slowest_refusal: Default::default(),
	};
	audit.record_every_call();
	audit.record_valid_unsigned_calls(&genesis.seeds[0]);

	let Audit { mut timings, slowest_refusal: (refusal, refused), .. } = audit;
	timings.sort_by(|a, b| ratio(&b.1).total_cmp(&ratio(&a.1)));
	println!(
		"| Case | Weight | Validation | In a block | Times its weight |\n|---|--:|--:|--:|--:|"
	);
	for (name, timing) in timings.iter().take(options.rows) {
		let Timing { weight, validation, in_a_block } = timing;
		let in_a_block = in_a_block.map_or("refused".into(), |it| format!("{it:.1?}"));
		println!(
			"| {name} | {weight:.1?} | {validation:.1?} | {in_a_block} | {:.1} |",
			ratio(timing)
		);
	}
	println!("\n{} cases. The slowest refusal took {refusal:.1?}: {refused}", timings.len());
	if ratio(&timings[0].1) <= MOST {
		ExitCode::SUCCESS
	} else {
		eprintln!("A case takes more than {MOST} times its weight");
		ExitCode::FAILURE
	}
}
