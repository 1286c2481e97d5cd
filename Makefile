# Each target first installs what it needs; see scripts/setup.

# Where rustup cannot add a target, set-up leaves a second toolchain in .deps/rust.
CROSS_CARGO := PATH="$(CURDIR)/.deps/rust/bin:$$PATH" cargo
GUESTS := -p penstock-sdk -p penstock-avro -p penstock-conversions -p penstock-debezium -p penstock-delimited -p penstock-json-slice \
	-p penstock-kafka-filters -p penstock-odbc-rewrite -p penstock-protobuf -p penstock-probe
SHIPPED := -p penstock-cli -p penstock-duckdb-extension -p penstock-vertica
EXAMPLES := -p binary-records -p decrypt -p drop-duplicates -p enrich -p geohash -p mask-json -p message-pack -p faulty

# For the library inside Vertica; see docs/udx.md.
VSQL ?= vsql
FENCING ?= FENCED
GRANTEE ?= PUBLIC
IS_DEBUG := $(filter-out false 0,$(DEBUG) $(LOADER_DEBUG))
UDX_CARGO := cargo build --locked $(if $(IS_DEBUG),,--release)
UDX_BUILT := target/$(if $(IS_DEBUG),debug,release)

.PHONY: demo build dist check test test-full soak lint bench fuzz components
.PHONY: duckdb-extension vertica install uninstall grant_permissions examples memtest

demo: build
	target/release/penstock demo

build: $(if $(SDK_HOME),vertica)
	scripts/setup build
	cargo build --locked --release -p penstock-cli

dist: NAME = penstock-$(shell sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml)-linux-$(shell uname -m)
dist:
	scripts/setup dist
	cargo build --locked --release $(SHIPPED)
	rm -rf target/dist
	scripts/package target/release target/dist/$(NAME)
	scripts/wheel target/dist/$(NAME) target/dist
	tar -C target/dist --sort=name --owner=0 --group=0 --numeric-owner --mode=go=u,go-w \
		--remove-files -czf target/dist/$(NAME).tar.gz $(NAME)

# The integration tests of the host's crates. e2e lies elsewhere, and twins takes a quarter of a minute.
HOST_TESTS = $(filter-out twins,$(basename $(notdir $(shell find host -regex '.*/tests/[^/]*\.rs'))))

# With fewer packages than the workspace, cargo would pick other features and compile again.
check:
	scripts/setup build
	cargo test --locked --workspace --lib $(addprefix --test ,$(HOST_TESTS))

# Many tests mostly wait for a server, so one more runs than there are cores.
test test-full: export RUST_TEST_THREADS ?= $(shell expr $$(nproc) + 1)
# The ignored tests are those that read real files.
WITH_DATA = $(if $(PENSTOCK_TEST_DATA),--include-ignored)

test:
	scripts/setup test
	cargo test --locked --workspace --no-run
	scripts/supervise cargo test --locked --workspace -- --skip slow:: $(WITH_DATA)

test-full:
	scripts/setup test-full
	cargo test --locked --workspace --no-run
	scripts/supervise cargo test --locked --workspace -- $(WITH_DATA)
ifneq ($(shell uname -m),aarch64)
	CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=aarch64-linux-gnu-gcc \
	CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER="qemu-aarch64 -L /usr/aarch64-linux-gnu" \
	$(CROSS_CARGO) test --locked --profile emulated --target aarch64-unknown-linux-gnu \
		-p penstock-json-slice -p penstock-delimited --tests
endif

soak:
	scripts/setup test
	cargo test --locked --profile soak --workspace --test e2e --no-run
	PENSTOCK_KILLS=500 scripts/supervise cargo test --locked --profile soak --workspace --test e2e no_fault_

lint:
	scripts/setup lint
	cargo fmt --all --check
	cargo clippy --locked --workspace --all-targets -- -D warnings
	RUSTFLAGS=-Ctarget-feature=+simd128 $(CROSS_CARGO) clippy --locked --target wasm32-unknown-unknown \
		$(GUESTS) $(EXAMPLES) --all-features -- -D warnings
	$(CROSS_CARGO) clippy --locked --target aarch64-unknown-linux-gnu $(GUESTS) -- -D warnings
	cargo fmt --manifest-path fuzz/Cargo.toml --check
	cargo clippy --locked --manifest-path fuzz/Cargo.toml --target-dir target -- -D warnings
	shellcheck .ci/run scripts/setup scripts/fuzz scripts/lint-* scripts/licences scripts/package \
		scripts/supervise scripts/wheel udx/duckdb/stamp udx/vertica/link udx/vertica/examples/check
	scripts/lint-python
	scripts/lint-go
	scripts/lint-typescript

	scripts/licences check

# sonic-rs picks its instructions when it is compiled, so the kernels are built for this processor.
bench fuzz: export PENSTOCK_TEST_DATA ?= $(abspath $(wildcard ../shared/data))
bench:
	scripts/setup bench
	RUSTFLAGS=-Ctarget-cpu=native cargo bench --locked --target-dir target/native -p penstock-kernels
	cargo build --locked --release $(SHIPPED) -p penstock-loads
	PATH="$(CURDIR)/.deps/python/bin:$(CURDIR)/.deps/go/bin:$$PATH" target/release/penstock-loads

fuzz:
	scripts/setup fuzz
	scripts/fuzz

# Rebuilds plugins/dist after a change to a plugin, the SDK or the WIT.
components:
	scripts/setup components
	$(CROSS_CARGO) xtask components

duckdb-extension:
	scripts/setup build
	$(UDX_CARGO) -p penstock-duckdb-extension
	udx/duckdb/stamp $(UDX_BUILT)/libpenstock_duckdb_extension.so target/duckdb

vertica:
	scripts/setup vertica
	$(UDX_CARGO) -p penstock-vertica
	SDK_HOME="$(or $(SDK_HOME),/opt/vertica/sdk)" DEBUG="$(IS_DEBUG)" \
		udx/vertica/link $(UDX_BUILT)/libpenstock_vertica.a $(UDX_BUILT) target/vertica

install: vertica
	$(VSQL) -v library="'$(CURDIR)/target/vertica/libpenstock.so'" -v fencing="$(FENCING)" -f ddl/install.sql

uninstall:
	$(VSQL) -f ddl/uninstall.sql

grant_permissions:
	$(VSQL) -v grantee="$(GRANTEE)" -f ddl/grant.sql

examples:
	udx/vertica/examples/check json plugins $(if $(ODBC_CONNECT),odbc) -- $(VSQL)
	$(if $(ODBC_CONNECT),,@echo "odbc: not checked; set ODBC_CONNECT to a connection string")

memtest:
	scripts/setup memtest
	cargo test --locked --workspace --test e2e slow::valgrind::
