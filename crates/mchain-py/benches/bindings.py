"""Times `mchain.solve` against the same solve from Rust, and against QuantEcon on a dense chain."""

import json
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import quantecon
import scipy.sparse

import mchain

DENSE_STATES = 2000
DENSE_RUNS = 3


def fastest(call: Callable[[], object], runs: int) -> float:
    def seconds() -> float:
        start = time.perf_counter()
        call()
        return time.perf_counter() - start

    return min(seconds() for _ in range(runs))


def against_rust() -> None:
    with tempfile.TemporaryDirectory() as folder:
        command = ["cargo", "bench", "--quiet", "--bench", "csr", "--", folder]
        rust = json.loads(subprocess.check_output(command, cwd=Path(__file__).parents[3]))
        types = {"data": np.float64, "indices": np.int32, "indptr": np.int32}
        q = scipy.sparse.csr_array(tuple(np.fromfile(Path(folder, name), dtype) for name, dtype in types.items()))
    python = fastest(lambda: mchain.solve(q), rust["runs"])
    print(f"CSR, {q.shape[0]:,} states and {q.nnz:,} entries")
    print(f"  Rust       {rust['total']:.3f} s, of which {rust['read']:.3f} s make the chain")
    print(f"  Python     {python:.3f} s, {python / rust['total'] - 1:+.1%}")


def against_quantecon() -> None:
    p = np.random.default_rng(0).random((DENSE_STATES, DENSE_STATES))
    p /= p.sum(axis=1, keepdims=True)
    # This first call also compiles QuantEcon's kernel, which is not timed.
    np.testing.assert_allclose(mchain.solve(p).pi, quantecon.gth_solve(p), rtol=1e-12)
    ours, theirs = fastest(lambda: mchain.solve(p), DENSE_RUNS), fastest(lambda: quantecon.gth_solve(p), DENSE_RUNS)
    print(f"Dense, {DENSE_STATES:,} states")
    print(f"  QuantEcon  {theirs:.3f} s")
    print(f"  mchain     {ours:.3f} s, {theirs / ours:.1f} times as fast")


if __name__ == "__main__":
    against_rust()
    against_quantecon()
