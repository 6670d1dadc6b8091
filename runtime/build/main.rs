//! Compiles the runtime to Wasm and embeds it in the native crate.

#[cfg(feature = "std")]
mod placeless;

fn main() {
	#[cfg(feature = "std")]
	{
		use std::env::{set_var, var_os};

		placeless::wrap_rustc();

		// `cargo install` builds in a folder from which the builder would not find Cargo.lock.
		let mut folders = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).ancestors();
		let workspace = folders.find(|folder| folder.join("Cargo.lock").exists());
		if let (Some(workspace), None) = (workspace, var_os("WASM_BUILD_WORKSPACE_HINT")) {
			set_var("WASM_BUILD_WORKSPACE_HINT", workspace);
		}
		// scripts/wasm-toolchain makes this toolchain where rustup cannot download the Wasm target.
		if var_os("WASM_BUILD_TOOLCHAIN").is_none()
			&& !rustup_lists(&["target", "list", "--installed"], "wasm32v1-none")
			&& rustup_lists(&["toolchain", "list"], "debian-wasm")
		{
			set_var("WASM_BUILD_TOOLCHAIN", "debian-wasm");
		}
		// Wallets hash the token's symbol and decimals with the metadata, so these are the node's.
		substrate_wasm_builder::WasmBuilder::init_with_defaults()
			.enable_metadata_hash("CLN", 12)
			.build();
	}
}

#[cfg(feature = "std")]
fn rustup_lists(arguments: &[&str], name: &str) -> bool {
	let output = std::process::Command::new("rustup").args(arguments).output();
	output.is_ok_and(|output| String::from_utf8_lossy(&output.stdout).contains(name))
}
