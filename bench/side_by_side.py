"""Times mchain beside PETSc, MUMPS and SuperLU, and prints a Markdown table of time, error and memory.

Only solving is timed. Each peer runs in a process of its own, is told the most probable state to pin, and
proves nothing. An iterative peer gets the loosest setting at which it is accurate enough.

It needs SciPy and GNU time; PETSc's peers are left out where petsc4py is missing. On Debian:
apt-get install time python3-scipy python3-petsc4py-real libopenblas0-pthread
"""

from __future__ import annotations

import argparse
import json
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
PEERS = {"default": ("bcgs+ilu", "bcgs+hypre", "mumps"), "entrywise": ("mumps", "superlu")}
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
    solver = PETSc.KSP().create()
    solver.setOperators(PETSc.Mat().createAIJ(a.shape, csr=(a.indptr, a.indices, a.data)))
    solver.setTolerances(rtol=setting, max_it=100_000)
    solver.setFromOptions()
    x = np.zeros_like(b)
    start = time.perf_counter()
    solver.solve(PETSc.Vec().createWithArray(b), PETSc.Vec().createWithArray(x))
    return time.perf_counter() - start, x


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
    np.save(folder / "x.npy", x)
    print(seconds)


def error_of(pi: Vector, reference: Vector, track: str) -> float:
    """The 1-norm distance, or on the entrywise track the worst relative one."""
    gaps = np.abs(pi - reference)
    return float(gaps.sum() if track == "default" else (gaps / (reference + SMALLEST_CHECKED / TOLERANCE)).max())


def best_peer(track: str, reference: Vector, limit: float, folder: Path) -> Run | None:
    """The fastest peer that is accurate enough within the limit."""
    best = None
    for peer in PEERS[track]:
        for setting in LOOSE_TO_TIGHT if "+" in peer else LOOSE_TO_TIGHT[:1]:
            command = [sys.executable, __file__, "--as-peer", peer, str(setting), str(folder)]
            outcome = measured(command, limit + SECONDS_TO_LOAD)
            if outcome is None:
                break
            weights = np.insert(np.load(folder / "x.npy"), int(reference.argmax()), 1)
            run = Run(peer, float(outcome[0]), outcome[1], weights / weights.sum())
            if run.seconds > limit:
                break
            if error_of(run.pi, reference, track) <= TOLERANCE:
                best, limit = run, run.seconds
                break
    return best


def race(binary: str, chain: Path, track: str, patience: float, folder: Path) -> float:
    """Prints one row, and returns how many times faster mchain was."""
    ours, claim = run_mchain(binary, chain, ["--method", "gth"] if track == "entrywise" else [], folder)
    reference = ours.pi if ours.name == "gth" else run_mchain(binary, chain, ["--tol", "1e-12"], folder)[0].pi
    save_pinned_system(binary, chain, int(reference.argmax()), folder)
    peer = best_peer(track, reference, patience * ours.seconds, folder)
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
    parser.add_argument("--track", choices=PEERS, default="default", help="1-norm error, or every entry's")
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
    with tempfile.TemporaryDirectory() as scratch:
        ratios = [race(arguments.mchain, chain, arguments.track, arguments.patience, Path(scratch)) for chain in chains]
    print(f"\nGeometric mean {statistics.geometric_mean(ratios):.1f}×, worst {min(ratios):.1f}×")


if __name__ == "__main__":
    main()
