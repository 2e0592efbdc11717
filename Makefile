PACKAGES := libhdf5-dev libopenmpi-dev openmpi-bin libclang-dev pkg-config
CASE ?= examples/fichera.toml

.PHONY: run build test packages

run: build
	target/release/octoform solve $(CASE)

build: packages
	cargo build --locked --release --features mpi

test: packages
	cargo test --locked --workspace --features mpi

packages:
	@scripts/install-packages $(PACKAGES)
