# Each target first installs what it needs; see scripts/setup.

# Where rustup cannot add a target, set-up leaves a second toolchain in .deps/rust.
CROSS_CARGO := PATH="$(CURDIR)/.deps/rust/bin:$$PATH" cargo
GUESTS := -p penstock-sdk -p penstock-avro -p penstock-conversions -p penstock-delimited -p penstock-json-slice -p penstock-kafka-filters -p penstock-odbc-rewrite -p penstock-probe
EXAMPLES := -p binary-records -p decrypt -p geohash -p mask-json -p faulty

.PHONY: demo build test soak lint bench fuzz components

demo: build
	target/release/penstock demo

build:
	scripts/setup build
	cargo build --locked --release -p penstock-cli

test:
	scripts/setup test
	cargo test --locked --workspace
ifneq ($(shell uname -m),aarch64)
	CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=aarch64-linux-gnu-gcc \
	CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER="qemu-aarch64 -L /usr/aarch64-linux-gnu" \
	$(CROSS_CARGO) test --locked --profile emulated --target aarch64-unknown-linux-gnu \
		-p penstock-json-slice -p penstock-delimited --tests
endif

soak:
	scripts/setup test
	PENSTOCK_KILLS=500 cargo test --locked --workspace --test e2e no_fault_loses

lint:
	scripts/setup lint
	cargo fmt --all --check
	cargo clippy --locked --workspace --all-targets -- -D warnings
	RUSTFLAGS=-Ctarget-feature=+simd128 $(CROSS_CARGO) clippy --locked --target wasm32-unknown-unknown \
		$(GUESTS) $(EXAMPLES) --all-features -- -D warnings
	$(CROSS_CARGO) clippy --locked --target aarch64-unknown-linux-gnu $(GUESTS) -- -D warnings
	cargo fmt --manifest-path fuzz/Cargo.toml --check
	cargo clippy --locked --manifest-path fuzz/Cargo.toml --target-dir target -- -D warnings
	shellcheck .ci/run scripts/setup scripts/fuzz scripts/lint-python
	scripts/lint-python
	cargo xtask check

# sonic-rs picks its instructions when it is compiled, so the kernels are built for this processor.
bench fuzz: export PENSTOCK_TEST_DATA ?= $(abspath $(wildcard ../shared/data))
bench: build
	scripts/setup bench
	RUSTFLAGS=-Ctarget-cpu=native cargo bench --locked --target-dir target/native -p penstock-kernels
	PATH="$(CURDIR)/.deps/rust/bin:$$PATH" $(shell command -v cargo) run --locked --release -p penstock-loads

fuzz:
	scripts/setup fuzz
	scripts/fuzz

# Rebuilds plugins/dist after a change to a plugin, the SDK or the WIT.
components:
	scripts/setup components
	$(CROSS_CARGO) xtask components
