# Each target installs what it needs first. scripts/env says where the build goes.
.PHONY: devnet build test test-long test-libp2p lint dist package bench bench-upgrade call-costs traffic example simulate fuzz soak weights compat try-runtime runtime

# Programs are picked by name: picking packages would change the SDK's features, and rebuild it.
BUILD = scripts/setup build && . scripts/env && cargo build --release --locked

## Four producers on this machine. Pass flags as in: make devnet ARGS="--producers 21"
devnet: build
	@. scripts/env && exec "$$CLINCH" devnet $(ARGS)

build:
	@$(BUILD) --bin clinch

test:
	@scripts/setup test
	@scripts/test

## The scenarios on real nodes that take minutes each.
test-long: build
	@scripts/setup test
	@. scripts/env && cargo test --release --locked --test nodes -- long:: --test-threads=1 --nocapture
	@. scripts/env && npm run test-long

## The tests on real nodes again, on the other network backend.
test-libp2p: build
	@scripts/setup test
	@. scripts/env && CLINCH_BACKEND=libp2p cargo test --release --locked --test nodes -- --skip long::

lint:
	@scripts/setup test
	@. scripts/env && cargo fmt --all --check && cargo fmt --manifest-path tests/fuzz/Cargo.toml --check
	@. scripts/env && SKIP_WASM_BUILD=1 cargo clippy --release --locked --workspace --all-targets -- -D warnings
	@. scripts/env && cargo clippy --release --locked --manifest-path tests/fuzz/Cargo.toml -- -D warnings
	@. scripts/env && SKIP_WASM_BUILD=1 RUSTDOCFLAGS=-Dwarnings cargo doc --release --locked --no-deps --lib
	@npm run --silent lint

## The runtime's hash, and its code in dist/runtime.wasm. With one compiler, both are the same anywhere.
runtime: build
	@mkdir -p dist && . scripts/env && "$$CLINCH" runtime --out dist/runtime.wasm

## The migrations and their checks, on a chain's state: make try-runtime ARGS=state.json
try-runtime:
	@$(BUILD) --bin rehearse
	@scripts/try-runtime $(ARGS)

## Today's crates, node and runtime against the released commits.
compat:
	@$(BUILD) --bin clinch --bin rehearse
	@scripts/setup test
	@scripts/compat

## An archive of the node and its manual, in dist/.
dist: build
	@scripts/dist

## The libraries as crates. Checking that each builds alone compiles the SDK once more.
package:
	@scripts/setup build
	@. scripts/env && CARGO_PROFILE_DEV_DEBUG=0 cargo package --locked \
		-p pbft-primitives -p pallet-pbft -p pallet-dpos -p pallet-seats -p pallet-pbft-switch \
		-p pbft-core -p pbft-gadget -p pbft-rpc -p pbft-service -p pbft-switch

## Latency beside GRANDPA's, on real nodes. ARGS="--help" shows how to pick runs.
bench:
	@$(BUILD) --workspace --bin clinch --bin grandpa-baseline --bin bench
	@. scripts/env && "$$CARGO_TARGET_DIR/release/bench" $(ARGS)

## The longest pause in finality during a runtime upgrade, with the nodes on a third of a core.
bench-upgrade: build
	@scripts/setup test
	@command -v zstd >/dev/null || scripts/apt-install zstd
	@. scripts/env && npm run --silent build && node tests/js/bench/upgrade.js $(ARGS)

## The worst arguments of every call, timed against their weights.
call-costs:
	@$(BUILD) --bin call-costs
	@. scripts/env && "$$CARGO_TARGET_DIR/release/call-costs" $(ARGS)

## Messages, bytes and CPU per block for large sets, simulated.
traffic:
	@$(BUILD) --bin traffic
	@. scripts/env && "$$CARGO_TARGET_DIR/release/traffic" $(ARGS)

## Builds two chains outside the checkout. One has Clinch from genesis, and the other switches from GRANDPA.
example:
	@scripts/setup test
	@scripts/example
	@$(BUILD) --bin rehearse
	@scripts/switch $(ARGS)

## 100,000 seeded schedules, on a build of its own with link-time optimization. Replay one with: make simulate ARGS="--replay 7"
simulate:
	@scripts/setup build
	@. scripts/env && cargo run --locked --profile simulate -p pbft-sim -- $(ARGS)

## Each fuzz target for a minute, or as in: make fuzz ARGS=600
fuzz:
	@scripts/setup fuzz
	@scripts/fuzz $(ARGS)

## A devnet for 30 minutes, with its latency, memory and journal size. ARGS="--minutes 2" is shorter.
soak:
	@$(BUILD) --bin clinch --bin soak
	@. scripts/env && "$$CARGO_TARGET_DIR/release/soak" $(ARGS)

## Runs the pallets' benchmarks with frame-omni-bencher, and rewrites their weights. ARGS="pbft" takes one pallet.
weights:
	@scripts/weights $(ARGS)
