set positional-arguments

# List the recipes
default:
    @just --list

# Run the tests that need only cargo
test:
    cargo test --locked

# Build the Python wheel, then test and lint it
test-python:
    .ci/python

# Install PETSc and Open MPI if they are missing, and test on real ranks
test-mpi:
    .ci/mpi

# Run all that must pass
ci:
    .ci/run

# Time mchain beside PETSc, MUMPS and SuperLU, on bench/models or on the files given
bench *arguments:
    cargo build --locked --release -p mchain-cli
    "${PYTHON:-/usr/bin/python3}" bench/side_by_side.py "$@"

# Redraw the paper's experiments into docs/figures
paper:
    cargo run --locked --release -p mchain-toolkit --features plot --example paper
