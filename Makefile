# Each target installs what it needs first. scripts/env says where the build goes.
.PHONY: devnet build test lint simulate fuzz soak weights

## Four producers on this machine. Pass flags as in: make devnet ARGS="--producers 21"
devnet: build
	@. scripts/env && exec "$$CLINCH" devnet $(ARGS)

build:
	@scripts/setup build
	@. scripts/env && cargo build --release --locked --workspace --bins

test: build
	@scripts/setup test
	@. scripts/env && cargo test --release --locked --workspace --no-fail-fast
	@. scripts/env && cd tests/js && npm test

lint:
	@scripts/setup test
	@. scripts/env && cargo fmt --all --check && cargo fmt --manifest-path tests/fuzz/Cargo.toml --check
	@. scripts/env && SKIP_WASM_BUILD=1 cargo clippy --release --locked --workspace --all-targets -- -D warnings
	@cd tests/js && npm run --silent lint

## 100,000 seeded schedules. Replay one with: make simulate ARGS="--replay 7"
simulate: build
	@. scripts/env && "$$CARGO_TARGET_DIR/release/simulate" $(ARGS)

## Each fuzz target for a minute, or as in: make fuzz ARGS=600
fuzz:
	@scripts/setup fuzz
	@scripts/fuzz $(ARGS)

## A devnet for 30 minutes, with its latency, memory and journal size. ARGS="--minutes 2" is shorter.
soak: build
	@. scripts/env && "$$CARGO_TARGET_DIR/release/soak" $(ARGS)

## Runs the pallets' benchmarks and rewrites their weights.
weights: build
	@scripts/weights
