# The steps run one after another: each is a build that already uses every core.
.NOTPARALLEL:
.PHONY: demo dev build package bench fuzz setup format test lint test-rust test-postgres test-contracts test-browser

# Where scripts/setup puts Node.js, if the machine's is too old.
export PATH := $(CURDIR)/target/tools/node_modules/.bin:$(PATH)

# Only the binary, but with the features that the tests give its dependencies, so that the two share what is compiled.
# `--examples` builds nothing here, and makes cargo count the dev-dependencies' features.
BUILD_DEBUG = cargo build --locked --workspace --bin rolecall --examples

# Build, and run the demo. ARGS="--listen 127.0.0.1:9000" picks another port.
demo:
	@scripts/setup build
	$(BUILD_DEBUG)
	target/debug/rolecall demo $(ARGS)

# The demo, rebuilt and restarted at each edit. Its data is in target/dev-data; delete that to start afresh.
dev:
	@scripts/setup dev
	@ROLECALL_BUILD_WASM_PROFILE=wasm-dev exec scripts/dev/.venv/bin/python scripts/dev/watch.py '$(BUILD_DEBUG)' $(ARGS)

# The optimised binary: target/release/rolecall.
build:
	@scripts/setup build
	cargo build --locked --release

# A tarball in target/dist.
package: build
	scripts/package target/release/rolecall target/dist

# Rolecall beside its peers: see docs/performance.md. The first run also fills three large databases.
bench:
	@scripts/setup bench
	cargo build --locked --release --workspace
	cargo run --locked --release --manifest-path bench/cedar/Cargo.toml --target-dir target/apart
	target/release/rolecall-bench peers bench/django/.venv
	target/release/rolecall-bench scale target/bench
	POSTGRES_FSYNC=on scripts/with-postgres target/release/rolecall-bench load target/bench

SECONDS_TO_FUZZ ?= 120
fuzz:
	@scripts/setup build
	scripts/fuzz $(SECONDS_TO_FUZZ)

test: lint test-rust test-postgres test-contracts test-browser

setup:
	@scripts/setup test

LEPTOSFMT = target/tools/bin/leptosfmt --quiet app/src src
# Each formatter can move lines that the other then has to indent again.
format:
	@scripts/setup format
	for pass in 1 2; do $(LEPTOSFMT) && cargo fmt --all || exit; done

TYPED_PYTHON = bench/django/*.py scripts/dev/*.py tests/fixtures/record/*.py
lint: setup
	cargo fmt --all --check
	$(LEPTOSFMT) --check
	cargo clippy --locked --workspace --all-targets -- -D warnings
	cargo clippy --locked --package rolecall-app --features hydrate -- -D warnings
	for apart in bench/cedar fuzz; do \
	  cargo fmt --check --manifest-path $$apart/Cargo.toml && \
	  cargo clippy --locked --manifest-path $$apart/Cargo.toml --target-dir target/apart -- -D warnings || exit; \
	done
	shellcheck $$(find scripts -maxdepth 1 -type f) .ci/run
	contracts/.venv/bin/ruff format --config contracts/ruff.toml --no-cache --check contracts $(TYPED_PYTHON)
	contracts/.venv/bin/ruff check --config contracts/ruff.toml --no-cache contracts $(TYPED_PYTHON)
	contracts/.venv/bin/mypy --disallow-untyped-defs --ignore-missing-imports --cache-dir target/mypy $(TYPED_PYTHON)
	cd end2end && npm run --silent check

# The engine's tests, and the server's and the binary's on SQLite.
test-rust: setup
	cargo test --locked --workspace

# The same tests of the server and the binary, on PostgreSQL.
test-postgres: setup
	scripts/with-postgres cargo test --locked --workspace --test server --test binary

# The API under schemathesis, and SCIM under scim2-tester.
test-contracts: setup
	cargo build --locked --workspace --bins --tests
	cd contracts && .venv/bin/pytest --quiet

test-browser: setup
	cargo build --locked --workspace --bins --tests
	cd end2end && npx playwright test
