PACKAGES := libhdf5-dev libopenmpi-dev openmpi-bin libclang-dev pkg-config
CASE ?= examples/fichera.toml
FEATURES ?= mpi
export PEERS ?= target/peers

.PHONY: run build install test test-mpio test-install bench bench-kernels bench-solves packages

run: build
	target/release/octoform solve $(CASE)

build: packages
	cargo build --locked --release --features "$(FEATURES)"

install: packages
	cargo install --locked --path . --features "$(FEATURES)"

test: packages
	cargo test --locked --workspace --features "$(FEATURES)"

# The tests that write files on several ranks, through parallel HDF5.
test-mpio: packages
	@scripts/install-packages libhdf5-openmpi-dev
	PKG_CONFIG_PATH=$$(scripts/parallel-hdf5) cargo test --locked --features mpio -- mpirun

test-install: packages
	scripts/check-install

# PARTS picks some of a benchmark's parts.
bench: packages
	@scripts/install-packages g++ libdeal.ii-dev petsc-dev libopenblas0-pthread
	make -f benches/peers/Makefile OUT=$(PEERS)
	cargo bench --locked --features mpi --bench peers -- $(PARTS)

bench-kernels bench-solves: packages
	cargo bench --locked --features mpi --bench $(@:bench-%=%) -- $(PARTS)

packages:
	@scripts/install-packages $(PACKAGES)
