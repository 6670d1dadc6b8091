//! The `clinch` node.

// The SDK's error types are large, and its traits dictate them.
#![allow(clippy::result_large_err)]

mod chain_spec;
mod cli;
mod command;
mod devnet;
mod rpc;
mod service;
mod turns;

use std::process::ExitCode;

fn main() -> ExitCode {
	devnet::exit_with_supervisor();
	match command::run() {
		Ok(()) => ExitCode::SUCCESS,
		Err(error) => {
			eprintln!("Error: {error}");
			ExitCode::FAILURE
		}
	}
}
