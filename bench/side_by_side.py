"""Times mchain beside PETSc, MUMPS and SuperLU, and prints a Markdown table of time, error and memory.

Only solving is timed. Each peer runs in a process of its own, is told the most probable state to pin, and
proves nothing. An iterative peer gets the loosest setting at which it is accurate enough. The peers get the cores that
mchain has: `bcgs+bjacobi` as one MPI rank on each, and the direct solvers through their BLAS.

It needs SciPy and GNU time; PETSc's peers are left out where petsc4py is missing. On Debian:
apt-get install time python3-scipy python3-petsc4py-real libopenblas0-pthread openmpi-bin
"""

from __future__ import annotations

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import numpy.typing as npt
import scipy.io
import scipy.sparse
import scipy.sparse.linalg

Vector = npt.NDArray[np.float64]

TOLERANCE = 1e-9
SMALLEST_CHECKED = 1e-290
LOOSE_TO_TIGHT = (1e-10, 1e-12, 1e-14)
FLAGS = {"default": ["--rtol", "none"], "measures": [], "entrywise": ["--method", "gth"]}
ITERATIVE = ("bcgs+bjacobi", "bcgs+ilu", "bcgs+hypre", "mumps")
PEERS = {"default": ITERATIVE, "measures": ITERATIVE, "entrywise": ("mumps", "superlu")}
ON_RANKS = ("bcgs+bjacobi", "bcgs+hypre")
SECONDS_TO_LOAD = 5


@dataclass
class Run:
    """One solver's result on one chain."""

    name: str
    seconds: float
    megabytes: float
    pi: Vector


def measured(command: list[str], limit: float) -> tuple[str, float] | None:
    """A command's output and peak memory in MB, or None if it fails or overruns the limit."""
    # A child's own peak would start from this process's, so GNU time stands between them.
    timed = ["/usr/bin/time", "-f", "%M", "timeout", str(limit), *command]
    child = subprocess.run(timed, capture_output=True, text=True, check=False)
    return (child.stdout, int(child.stderr.split()[-1]) * 1024 / 1e6) if child.returncode == 0 else None


def run_mchain(binary: str, chain: Path, flags: list[str], folder: Path) -> tuple[Run, str]:
    """The median of three solves, or one long one, and the error that it claims."""
    command = [binary, "solve", str(chain), "--json", "--out", str(folder / "pi.npy"), *flags]
    seconds: list[float] = []
    while len(seconds) < 3 and sum(seconds) < 10:
        outcome = measured(command, 3600)
        if outcome is None:
            sys.exit(f"this failed: {' '.join(command)}")
        report = json.loads(outcome[0])
        seconds.append(report["seconds"]["solve"])
        megabytes = outcome[1]
    claim = f"{'≤' if report['error']['kind'] == 'bound' else '≈'} {report['error']['l1']:.0e}"
    return Run(report["method"], statistics.median(seconds), megabytes, np.load(folder / "pi.npy")), claim


def save_pinned_system(binary: str, chain: Path, pin: int, folder: Path) -> None:
    """Saves Ax = b, where A is the negated, transposed generator without the pinned state."""
    exported = folder / "generator.mtx"
    subprocess.run([binary, "export", str(chain), "--out", str(exported)], check=True, capture_output=True)
    negated = scipy.sparse.csr_matrix(-scipy.io.mmread(exported).T)
    others = np.delete(np.arange(negated.shape[0]), pin)
    scipy.sparse.save_npz(folder / "a.npz", negated[others][:, others].sorted_indices(), compressed=False)
    np.save(folder / "b.npy", -negated[others][:, [pin]].toarray().ravel())


def solve_by_petsc(peer: str, a: scipy.sparse.csr_matrix, b: Vector, setting: float) -> tuple[float, Vector]:
    sys.path += map(str, Path("/usr/lib/petscdir").glob("petsc*/*-real/lib/python3/dist-packages"))
    from petsc4py import PETSc

    options = PETSc.Options()
    options["ksp_type"], options["pc_type"] = peer.split("+") if "+" in peer else ("preonly", "lu")
    if peer == "mumps":
        options["pc_factor_mat_solver_type"] = "mumps"
    right_side = PETSc.Vec().create()
    right_side.setSizes(len(b))
    right_side.setFromOptions()
    own = slice(*right_side.getOwnershipRange())
    right_side.array[:], rows = b[own], a[own]
    sizes = (rows.shape[0], len(b))
    solver = PETSc.KSP().create()
    solver.setOperators(PETSc.Mat().createAIJ((sizes, sizes), csr=(rows.indptr, rows.indices, rows.data)))
    solver.setTolerances(rtol=setting, max_it=100_000)
    solver.setFromOptions()
    x = right_side.duplicate()
    PETSc.COMM_WORLD.barrier()
    start = time.perf_counter()
    solver.solve(right_side, x)
    PETSc.COMM_WORLD.barrier()
    seconds = time.perf_counter() - start
    scatter, whole = PETSc.Scatter.toZero(x)
    scatter.scatter(x, whole)
    return seconds, np.array(whole.array)


def act_as_peer(peer: str, setting: float, folder: Path) -> None:
    """Solves the saved system, saves the solution, and prints the seconds."""
    a, b = scipy.sparse.load_npz(folder / "a.npz"), np.load(folder / "b.npy")
    if peer == "superlu":
        a = a.tocsc()
        start = time.perf_counter()
        symmetric = {"SymmetricMode": True}
        x = scipy.sparse.linalg.splu(a, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options=symmetric).solve(b)
        seconds = time.perf_counter() - start
    else:
        seconds, x = solve_by_petsc(peer, a, b, setting)
    if len(x):  # Only the first rank has it.
        np.save(folder / "x.npy", x)
        print(seconds)


def launcher(peer: str) -> list[str]:
    """What starts one rank of the peer on each core, if it can use them."""
    if peer not in ON_RANKS:
        return []
    as_root = ["--allow-run-as-root"] if os.geteuid() == 0 else []
    local = ["--oversubscribe", "--mca", "btl", "self,vader", "--mca", "oob_tcp_if_include", "lo"]
    return ["mpirun", *as_root, *local, "-x", "OPENBLAS_NUM_THREADS=1", "-n", str(len(os.sched_getaffinity(0)))]


def error_of(pi: Vector, reference: Vector, track: str) -> float:
    """The 1-norm distance, or on the entrywise track the worst relative one."""
    gaps = np.abs(pi - reference)
    return float((gaps / (reference + SMALLEST_CHECKED / TOLERANCE)).max() if track == "entrywise" else gaps.sum())


def best_peer(track: str, peers: list[str], reference: Vector, limit: float, folder: Path) -> Run | None:
    """The fastest peer that is accurate enough within the limit."""
    best = None
    for peer in peers:
        for setting in LOOSE_TO_TIGHT if "+" in peer else LOOSE_TO_TIGHT[:1]:
            command = [*launcher(peer), sys.executable, __file__, "--as-peer", peer, str(setting), str(folder)]
            outcome = measured(command, limit + SECONDS_TO_LOAD)
            if outcome is None:
                break
            weights = np.insert(np.load(folder / "x.npy"), int(reference.argmax()), 1)
            ranks = len(os.sched_getaffinity(0)) if peer in ON_RANKS else 1
            run = Run(peer, float(outcome[0]), ranks * outcome[1], weights / weights.sum())
            if run.seconds > limit:
                break
            if error_of(run.pi, reference, track) <= TOLERANCE:
                best, limit = run, run.seconds
                break
    return best


def race(binary: str, chain: Path, track: str, peers: list[str], patience: float, folder: Path) -> float:
    """Prints one row, and returns how many times faster mchain was."""
    ours, claim = run_mchain(binary, chain, FLAGS[track], folder)
    finer = ["--tol", "1e-11", "--rtol", "none"]
    reference = ours.pi if ours.name == "gth" else run_mchain(binary, chain, finer, folder)[0].pi
    save_pinned_system(binary, chain, int(reference.argmax()), folder)
    peer = best_peer(track, peers, reference, patience * ours.seconds, folder)
    cells = [chain.stem, f"{len(reference):,}", ours.name, f"{ours.seconds:.2f} s", claim, f"{ours.megabytes:,.0f} MB"]
    if peer is None:
        cells += ["none in time", "", "", "", f"> {patience:.0f}×"]
    else:
        error = f"{error_of(peer.pi, reference, track):.0e}"
        ratio = f"{peer.seconds / ours.seconds:.1f}×"
        cells += [peer.name, f"{peer.seconds:.2f} s", error, f"{peer.megabytes:,.0f} MB", ratio]
    print(f"| {' | '.join(cells)} |", flush=True)
    return patience if peer is None else peer.seconds / ours.seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("chains", nargs="*", type=Path, help="models or matrix files (default: bench/models)")
    parser.add_argument("--mchain", default="target/release/mchain", help="the binary to time")
    parser.add_argument("--track", choices=PEERS, default="default", help="which errors must be small")
    parser.add_argument("--peers", help="only these peers, separated by commas")
    parser.add_argument("--patience", type=float, default=10, help="stop a peer that is this many times slower")
    parser.add_argument("--as-peer", nargs=3, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.as_peer:
        peer, setting, folder = arguments.as_peer
        act_as_peer(peer, float(setting), Path(folder))
        return
    chains = arguments.chains or sorted(Path(__file__).with_name("models").glob("*.json"))
    print("| Chain | States | Method | Time | Error | Memory | Best peer | Time | Error | Memory | Ratio |")
    print("|---" * 11 + "|")
    peers = arguments.peers.split(",") if arguments.peers else list(PEERS[arguments.track])
    with tempfile.TemporaryDirectory() as scratch:
        rules = (arguments.track, peers, arguments.patience, Path(scratch))
        ratios = [race(arguments.mchain, chain, *rules) for chain in chains]
    print(f"\nGeometric mean {statistics.geometric_mean(ratios):.1f}×, worst {min(ratios):.1f}×")


if __name__ == "__main__":
    main()
