//! Makes five copies of the core, each with one rule broken, and a simulator and model for each.
//!
//! The variants exist only in this crate's build folder. Each edit must match exactly once, so a
//! change to the core cannot quietly turn a variant back into the real thing.

use std::{env, fmt::Write, fs, path::Path};

struct Variant {
	name: &'static str,
	file: &'static str,
	real: &'static str,
	broken: &'static str,
}

const BASE_OF: &str = "claims.filter_map(|claim| claim.body.lock).max_by_key(Lock::rank)";

const VARIANTS: [Variant; 5] = [
	Variant {
		name: "no_floor",
		file: "engine/view_change.rs",
		real: "Track { from: base, floor: base.number }",
		broken: "Track { from: base, floor: 0 }",
	},
	Variant {
		name: "base_by_height",
		file: "message.rs",
		real: BASE_OF,
		broken: "claims.filter_map(|it| it.body.lock).max_by_key(|it| (it.block.number, it.view))",
	},
	Variant {
		name: "base_that_a_quorum_names",
		file: "message.rs",
		real: BASE_OF,
		broken:
			"claims.map(|it| it.body.lock).min_by_key(|it| it.map(|lock| lock.rank())).flatten()",
	},
	Variant {
		name: "rejoin_without_certificate",
		file: "engine/voting.rs",
		real: "let certified = self.certified()?;",
		broken: "let certified = self.tree.ancestor(target, self.state.pledge.prepared()?)?;",
	},
	Variant {
		name: "commit_after_leaving",
		file: "engine/voting.rs",
		real: "&& lock.view == self.view()",
		broken: "",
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
	for variant in &VARIANTS {
		let folder = Path::new(&out).join(variant.name);
		writeln!(modules, "#[allow(unused, missing_docs, clippy::all)] mod {} {{", variant.name)
			.unwrap();
		for (name, source) in CRATES {
			copy(Path::new(source), &folder.join(name), variant.name, name);
			let root = folder.join(name).join("lib.rs");
			writeln!(modules, "#[path = {root:?}] pub mod {name};").unwrap();
		}
		modules.push_str("}\n");

		let file = folder.join("pbft_core").join(variant.file);
		let text = fs::read_to_string(&file).unwrap();
		assert_eq!(
			text.matches(variant.real).count(),
			1,
			"{} no longer fits the core",
			variant.name
		);
		fs::write(file, text.replace(variant.real, variant.broken)).unwrap();
	}
	fs::write(Path::new(&out).join("variants.rs"), modules).unwrap();
	for (_, source) in CRATES {
		println!("cargo::rerun-if-changed={source}");
	}
}

/// Turns a crate's sources into a module of the variant.
fn copy(from: &Path, to: &Path, variant: &str, name: &str) {
	if from.is_dir() {
		fs::create_dir_all(to).unwrap();
		for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
			copy(&entry.path(), &to.join(entry.file_name()), variant, name);
		}
		return;
	}
	let mut text = fs::read_to_string(from).unwrap().replace("crate::", &format!("{name}::"));
	for (name, _) in CRATES {
		text = text.replace(&format!("{name}::"), &format!("crate::{variant}::{name}::"));
	}
	fs::write(to, text.replace("#![warn(missing_docs)]", "")).unwrap();
}
