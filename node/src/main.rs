//! The `clinch` node.

// The SDK's error types are large, and its traits dictate them.
#![allow(clippy::result_large_err)]

mod cli;
mod command;
mod devnet;
mod executor;
mod offchain;
mod page;
mod recovery;
mod rpc;
mod service;
mod spec;
mod text;
mod upgrade;
mod verify;

use std::process::ExitCode;

/// Most of a node's allocations are small, and are freed on another thread.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
	devnet::exit_with_supervisor();
	match command::run() {
		Ok(code) => code,
		Err(error) => {
			eprintln!("Error: {error}");
			ExitCode::FAILURE
		}
	}
}
