//! Keeps the checkout's and cargo's folders out of the Wasm, so that anyone can build the same bytes.
//!
//! They get in twice: as the file names in panic messages, and through the hash that cargo gives a
//! crate outside the workspace that it builds, which orders the symbols. The Wasm builder has a
//! workspace of its own, so that is every crate of this repository. No flag sets that hash, and so
//! this program stands between the builder's cargo and rustc.

use std::{
	env::{args_os, current_exe, set_var, var, var_os},
	ffi::OsString,
	path::Path,
	process::{exit, Command},
};

/// Set for the builder's cargo. It holds the user's own wrapper, such as `sccache`, or nothing.
const NEXT_WRAPPER: &str = "CLINCH_NEXT_RUSTC_WRAPPER";

/// In the build script, makes this program the wrapper. In the wrapper, runs rustc and exits.
pub fn wrap_rustc() {
	let Some(next) = var_os(NEXT_WRAPPER) else {
		set_var(NEXT_WRAPPER, var_os("RUSTC_WRAPPER").unwrap_or_default());
		return set_var("RUSTC_WRAPPER", current_exe().expect("a program has a path"));
	};
	let mut arguments: Vec<_> = args_os().skip(1).collect();
	if arguments.iter().any(|it| it == "substrate_runtime") {
		drop_places(&mut arguments);
	}
	let mut line = Some(next).filter(|it| !it.is_empty()).into_iter().chain(arguments);
	let status = Command::new(line.next().expect("rustc is named")).args(line).status();
	exit(status.expect("rustc starts").code().unwrap_or(1));
}

fn drop_places(arguments: &mut Vec<OsString>) {
	// Cargo also asks rustc about the target, for no package at all.
	let Some(place) = arguments.iter().position(|it| it.to_string_lossy().starts_with("metadata="))
	else {
		return;
	};
	let package = ["CARGO_PKG_NAME", "CARGO_PKG_VERSION"].map(|it| var(it).unwrap_or_default());
	let package = package.join("-");
	arguments[place] = format!("metadata={package}").into();

	// With the component `rust-src`, rustc names the standard library's files by their local paths.
	let ask = |question: &[&str]| {
		let answer = Command::new(&arguments[0]).args(question).output().expect("rustc starts");
		String::from_utf8_lossy(&answer.stdout).into_owned()
	};
	let library = Path::new(ask(&["--print", "sysroot"]).trim()).join("lib/rustlib/src/rust");
	let version = ask(&["-vV"]);
	let commit =
		version.lines().find_map(|it| it.strip_prefix("commit-hash: ")).unwrap_or("unknown");
	// The last match counts, and the build folder may lie within the package's.
	let places = [
		(Some(library.into()), format!("/rustc/{commit}")),
		(var_os("CARGO_MANIFEST_DIR"), package.clone()),
		(var_os("OUT_DIR"), format!("{package}/out")),
	];
	for (folder, name) in places {
		let Some(mut mapping): Option<OsString> = folder else { continue };
		mapping.push(format!("={name}"));
		arguments.extend(["--remap-path-prefix".into(), mapping]);
	}
}
