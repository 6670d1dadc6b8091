//! Makes a copy of the core in which a test can break one rule, with a simulator and a model for it.
//!
//! The variants exist only in this crate's build folder. Each edit must match exactly once, so a
//! change to the core cannot quietly turn a variant back into the real thing.

use std::{env, fmt::Write, fs, path::Path};

/// One expression, and what stands for it while the variant of this name is chosen.
struct Edit {
	variant: &'static str,
	file: &'static str,
	real: &'static str,
	broken: &'static str,
}

const BASE_OF: &str = "claims.filter_map(|claim| claim.body.lock).max_by_key(Lock::rank)";
const IS_USABLE: &str = "Some(it.rank()) <= highest && !self.is_invalid(it.block)";
const BASE_OF_USABLE: &str = "base_of(changes.iter().map(|change| &change.claim))";
const BASE_OF_EXECUTED: &str = "base_of(changes.iter().map(|change| &change.claim)
	.filter(|it| it.body.lock.is_none_or(|lock| self.is_executed(lock.block))))";

const EDITS: [Edit; 13] = [
	Edit {
		variant: "no_floor",
		file: "engine/view_change.rs",
		real: "Track { from: base, floor: base.number }",
		broken: "Track { from: base, floor: 0 }",
	},
	Edit {
		variant: "base_by_height",
		file: "message.rs",
		real: BASE_OF,
		broken: "claims.filter_map(|it| it.body.lock).max_by_key(|it| (it.block.number, it.view))",
	},
	// Few schedules would ever bring the voters the block of a tall lock that has lost.
	Edit {
		variant: "base_by_height",
		file: "engine/view_change.rs",
		real: "!self.is_executed(base)",
		broken: "!self.is_executed(base) && self.me() == primary(view, self.setup.voters)",
	},
	Edit {
		variant: "base_that_a_quorum_names",
		file: "message.rs",
		real: BASE_OF,
		broken:
			"claims.map(|it| it.body.lock).min_by_key(|it| it.map(|lock| lock.rank())).flatten()",
	},
	Edit {
		variant: "rejoin_without_certificate",
		file: "engine/voting.rs",
		real: "self.certified()?",
		broken: "self.tree.ancestor(block, self.state.pledge.prepared()?)?",
	},
	Edit {
		variant: "commit_after_leaving",
		file: "engine/voting.rs",
		real: "lock.view == self.view()\n",
		broken: "true",
	},
	Edit {
		variant: "highest_executed_claim",
		file: "engine/execution.rs",
		real: IS_USABLE,
		broken: "true",
	},
	Edit {
		variant: "highest_executed_claim",
		file: "engine/view_change.rs",
		real: BASE_OF_USABLE,
		broken: BASE_OF_EXECUTED,
	},
	Edit {
		variant: "invalid_claim_has_no_lock",
		file: "engine/execution.rs",
		real: IS_USABLE,
		broken: "Some(it.rank()) <= highest || self.is_invalid(it.block)",
	},
	Edit {
		variant: "invalid_claim_has_no_lock",
		file: "engine/view_change.rs",
		real: BASE_OF_USABLE,
		broken: BASE_OF_EXECUTED,
	},
	Edit {
		variant: "invalid_claim_is_kept",
		file: "engine/execution.rs",
		real: IS_USABLE,
		broken: "true",
	},
	Edit {
		variant: "unexecuted_lock",
		file: "engine/padding.rs",
		real: "!self.is_executed(certificate.block)",
		broken: "false",
	},
	Edit {
		variant: "invalid_prepare_is_forgotten",
		file: "engine/execution.rs",
		real: "self.send_suspect(block.number)",
		broken: "self.state.pledge.prepare = None;
			let from = self.tree.root();
			self.state.pledge.track.iter_mut().for_each(|track| track.from = from);
			true",
	},
];

const CRATES: [(&str, &str); 3] = [
	("pbft_core", "../../client/core/src"),
	("pbft_sim", "../sim/src"),
	("pbft_model", "../model/src"),
];

fn main() {
	let out = env::var("OUT_DIR").unwrap();
	let mut modules = String::new();
	for (name, source) in CRATES {
		let folder = Path::new(&out).join(name);
		copy(Path::new(source), &folder, name);
		let root = folder.join("lib.rs");
		writeln!(
			modules,
			"#[allow(unused, missing_docs, clippy::all)] #[path = {root:?}] mod {name};"
		)
		.unwrap();
		println!("cargo::rerun-if-changed={source}");
	}
	for Edit { variant, file, real, broken } in EDITS {
		let file = Path::new(&out).join("pbft_core").join(file);
		let text = fs::read_to_string(&file).unwrap();
		assert_eq!(text.matches(real).count(), 1, "{variant} no longer fits the core");
		let either = format!("(if crate::is_chosen({variant:?}) {{ {broken} }} else {{ {real} }})");
		fs::write(file, text.replace(real, &either)).unwrap();
	}
	fs::write(Path::new(&out).join("variants.rs"), modules).unwrap();
}

/// Turns a crate's sources into a module.
fn copy(from: &Path, to: &Path, name: &str) {
	if from.is_dir() {
		fs::create_dir_all(to).unwrap();
		for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
			copy(&entry.path(), &to.join(entry.file_name()), name);
		}
		return;
	}
	let mut text = fs::read_to_string(from).unwrap().replace("crate::", &format!("{name}::"));
	for (name, _) in CRATES {
		text = text.replace(&format!("{name}::"), &format!("crate::{name}::"));
	}
	fs::write(to, text.replace("#![warn(missing_docs)]", "")).unwrap();
}
