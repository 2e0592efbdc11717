PACKAGES := libhdf5-dev libopenmpi-dev openmpi-bin libclang-dev pkg-config
CASE ?= examples/fichera.toml
FEATURES ?= mpi
PROFILE ?= release
export PEERS ?= target/peers
BUILD = --locked --profile $(PROFILE)

.PHONY: run build install wheel test test-rust test-python lint-python test-mpio test-mpich test-aarch64 test-manual test-install test-wheel bench bench-kernels bench-morton bench-scaling bench-solves bench-studies packages python-packages

run: packages
	cargo run $(BUILD) --features "$(FEATURES)" -- solve $(CASE)

build: packages
	cargo build $(BUILD) --features "$(FEATURES)"

install: packages
	cargo install $(BUILD) --path . --features "$(FEATURES)"

# For any Python from 3.10 on, with HDF5 inside and without MPI.
wheel:
	scripts/install-python maturin cmake
	PATH="$(CURDIR)/target/python/bin:$$PATH" maturin build --release --out dist

test: lint-python test-rust test-python

test-rust: packages
	cargo test --locked --workspace --features "$(FEATURES)"

# With `--tests`, the module shares the library that the Rust tests have built.
test-python: packages python-packages
	cargo build --locked --workspace --lib --tests --features "$(FEATURES)"
	rm -rf target/module && mkdir -p target/module && cp -r python/octoform target/module
	cp $(or $(CARGO_TARGET_DIR),target)/debug/liboctoform_python.so target/module/octoform/_native.abi3.so
	PYTHONPATH="$(CURDIR)/target/module" target/python/bin/pytest --quiet

lint-python: python-packages
	target/python/bin/ruff format --check
	target/python/bin/ruff check
	target/python/bin/mypy python/octoform python/examples benches

# The tests that write files on several ranks, with each rank writing its own part.
test-mpio: packages
	cargo test --locked --features mpio -- mpirun

# The tests under `mpirun`, with MPICH beside Open MPI. Cargo does not notice a change of MPI, so it builds in another folder.
test-mpich: export CARGO_TARGET_DIR = target/mpich
test-mpich: export MPICC = mpicc.mpich
test-mpich: packages
	@scripts/install-packages libmpich-dev mpich libhdf5-mpich-dev
	export PKG_CONFIG_PATH=$$(scripts/choose-hdf5 mpich) MPIRUN=mpirun.mpich OTHER_MPIRUN=mpirun.openmpi && \
	cargo build --locked --features "$(FEATURES)" --example heat && \
	cargo test --locked --features "$(FEATURES)" --test suite -- --include-ignored mpirun

test-aarch64: packages
	@scripts/install-packages qemu-user gcc-aarch64-linux-gnu libc6-dev-arm64-cross
	scripts/test-aarch64

# The manual's `make` commands, on the tests' build and without the peers.
test-manual:
	$(MAKE) run PROFILE=dev CASE="$(CASE) --set output.file=target/manual.vtkhdf"
	CARGO_INSTALL_ROOT=target/manual $(MAKE) install PROFILE=dev
	target/manual/bin/octoform --version
	$(MAKE) bench-solves PROFILE=dev PARTS=inexact
	$(MAKE) bench-kernels PROFILE=dev

test-install: packages
	scripts/check-install

test-wheel:
	scripts/check-wheel

# PARTS picks some of a benchmark's parts.
bench: packages
	@scripts/install-packages g++ libdeal.ii-dev petsc-dev libopenblas0-pthread
	scripts/install-python ngsolve meshio
	make -f benches/peers/Makefile OUT=$(PEERS)
	PYTHON=target/python/bin/python cargo bench $(BUILD) --features mpi --bench peers -- $(PARTS)

bench-kernels bench-morton bench-solves bench-studies: packages
	cargo bench $(BUILD) --features mpi --bench $(@:bench-%=%) -- $(PARTS)

# Counts, which the tests' build gives as well as any.
bench-scaling: packages
	PARTS="$(PARTS)" cargo test --locked --features "$(FEATURES)" --lib -- --ignored --nocapture table_up_to_4096_ranks

packages:
	@scripts/install-packages $(PACKAGES)

python-packages:
	@scripts/install-python --requirement python/requirements-test.txt
