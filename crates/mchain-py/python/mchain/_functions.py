"""The public functions, one for each job of the `mchain` command."""

import json
import os
import warnings
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeVar, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._arrays import Floats
from ._errors import ChainWarning, warning_fields
from ._inputs import plain_asked, plain_chain, plain_vector
from ._options import (
    Comparing,
    Reading,
    Solving,
    Stopping,
    by_path,
    is_scalar,
    plain_axis,
    plain_names,
    plain_options,
    plain_states,
)
from ._results import Answers, Classes, Comparison, Convergence, SweepTable, Verification
from ._simulation import Simulation
from ._solution import Solution

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class _Sparse(Protocol):
    def tocsr(self) -> Any: ...


_Chain = str | os.PathLike[str] | Mapping[str, Any] | ArrayLike | _Sparse
_Vector = str | os.PathLike[str] | Mapping[Any, float] | ArrayLike
_Report = TypeVar("_Report")


def solve(
    x: _Chain,
    method: str = "auto",
    *,
    tol: float | None = None,
    initial: int | _Vector | None = None,
    start_from: _Vector | None = None,
    derivative: str | Iterable[str] | None = None,
    **options: Unpack[Solving],
) -> Solution:
    """The stationary distribution, or with several closed classes the long-run one from `initial`.

    >>> solve([[-1, 1], [3, -3]]).pi
    array([0.75, 0.25])

    Args:
        x: The path of a model or matrix file, a model as a dict, or a square matrix: a NumPy array,
            nested lists, a pandas DataFrame, or any SciPy sparse matrix or array. It is never changed.
        method: "auto", "gth", "krylov", "multilevel", "power", or a splitting: "jacobi", "gs", "ags",
            "stair1" or "stair2". One that is named is never swapped for another.
        tol: The largest allowed 1-norm error (not residual) of the distribution. The default is 1e-9.
        initial: The start, where there are several closed classes: a state's name, else its index
            from 0, or one weight for each state.
        start_from: A guess that iterations start from. It is ignored for a chain of another size.
        derivative: One or several parameters or fields of a model, as in `set`. The solution then has
            every measure's `derivatives`, `derivative_errors` and `elasticities` by each.
            A list stands for its entries.
        **options: Those below. None stands for the default.

    Keyword Args:
        rtol: The relative error that every measure must have, or "none" to ask only for `tol`. By default
            1e-6 is aimed at, and a warning names any measure that misses it.
        entrywise: Whether every probability must have that relative error too, however small it is.
        set: Fields of a model to override, by dotted path: `{"orbit.capacity": 200}`.
        meaning: What a bare matrix holds: "rates", "probabilities" or "counts". By default the row sums tell.
        prune: Whether to keep only the states that matter, of a model that is too large to list.
        symmetry: When to ignore the order of a model's interchangeable parts, which changes no measure: "auto"
            (in `sweep`, or above 100 million states), "always" or "never". See `Solution.symmetry`.
        threads: The number of threads. The default is all cores.
        max_memory: The most bytes to use. The default is what is available.
        max_iterations: The default is 100,000.
        time_limit: In seconds. By default there is none.
        certify: Which results get a proved bound: "auto" (the iterative ones), "always" or "never".
        preconditioner: For "krylov": "auto", "ilu" or a splitting.
        device: Where to iterate: "cpu", or in a build with the feature `gpu`, "gpu" or part of an adapter's name.
        omega: A splitting's relaxation parameter, or "best".
        relax: Where omega enters: "diagonal" or "coupling".
        pin: The state that a splitting holds fixed: "last", "heaviest", "none" or an index.
        point: Whether every state is a block of its own. By default the blocks are the model's levels.
        block_size: The number of states in each block.

    Raises:
        InputError: The input or an option is wrong. It is a ValueError.
        NotConvergedError: The tolerance was not reached within the limits.
        TooLargeError: The work would not fit in memory.
    """
    is_spread = not (initial is None or is_scalar(initial))
    call = plain_chain(x), plain_options(options, method=method, tol=tol, initial=None if is_spread else initial)
    weights = plain_vector(initial, "initial") if is_spread else None
    guess = None if start_from is None else plain_vector(start_from, "start_from")
    solved, notes = _warned(*_native.solve(call, weights, guess, plain_names(derivative)))
    return Solution._of(solved, notes)


def solve_each_class(
    x: _Chain, method: str = "auto", *, tol: float | None = None, **options: Unpack[Solving]
) -> list[Solution]:
    """One stationary distribution for each closed class, in the order of `classes(x).closed`.

    Each `pi` covers only its class's states, which `indices` lists. The arguments are those of `solve`.

    >>> [(each.indices, each.pi) for each in solve_each_class([[0, 0, 1], [0, 1, 0], [1, 0, 0]])]
    [(array([0, 2]), array([0.5, 0.5])), (array([1]), array([1.]))]
    """
    each, _ = _warned(*_native.solve_each_class((plain_chain(x), plain_options(options, method=method, tol=tol))))
    return [Solution._of(solved, solved.warnings(), indices) for solved, indices in each]


def check(
    model: str | os.PathLike[str],
    properties: str | os.PathLike[str],
    method: str = "auto",
    *,
    tol: float | None = None,
    initial: int | None = None,
    **options: Unpack[Solving],
) -> Answers:
    """Answers the queries of a PRISM property file, and computes nothing else.

    Args:
        model: The path of a CTMC or DTMC in the PRISM language.
        properties: The path of a .csl, .pctl or .props file. `set` gives the constants of both files.
        method: As in `solve`, like `tol`, `initial` and the other options.
    """
    call = plain_asked(model, properties), plain_options(options, method=method, tol=tol, initial=initial)
    solved, notes = _warned(*_native.solve(call, None, None, []))
    report = solved.report()
    return Answers(
        measures=report["measures"],
        measure_errors=report["measure_errors"],
        error_kind=report["error"]["kind"],
        states=report["states"],
        **warning_fields(notes),
    )


def classes(x: _Chain, **options: Unpack[Reading]) -> Classes:
    """The communicating classes. `x`, `set`, `meaning`, `threads` and `max_memory` are as in `solve`.

    >>> classes([[0, 1], [1, 0]]).periods
    [2]
    """
    report, _ = _warned(*_native.classes((plain_chain(x), plain_options(options))))
    return Classes(**report)


def generator(x: _Chain, **options: Unpack[Reading]) -> "csr_array":
    """The generator Q with its diagonal, which is P - I in discrete time. It needs SciPy.

    `x`, `set`, `meaning`, `threads` and `max_memory` are as in `solve`.

    >>> generator({"kind": "ctmc", "transitions": [[0, 1, 2], [1, 0, 3]]}).toarray()
    array([[-2.,  2.],
           [ 3., -3.]])
    """
    from scipy.sparse import csr_array, dia_array

    report, _ = _warned(*_native.generator((plain_chain(x), plain_options(options))))
    shape = (len(report["exit_rates"]),) * 2
    rates = csr_array((report["data"], report["indices"], report["indptr"]), shape=shape)
    return rates - dia_array((report["exit_rates"], 0), shape=shape).tocsr()


def passage_times(
    x: _Chain, targets: int | str | Iterable[object], method: str = "auto", **options: Unpack[Solving]
) -> Floats:
    """The mean time from each state until the chain first enters `targets`. In discrete time it counts steps.

    It is 0 in the targets, and infinite wherever they may never be reached. Each time has an estimated
    relative error within `rtol`, by default 1e-6, or NotConvergedError is raised.

    >>> passage_times([[-2, 2, 0], [8, -9, 1], [0, 0, 0]], [2])
    array([5.5, 5. , 0. ])

    Args:
        x: The chain, as in `solve`.
        targets: One state or several, each by its name or else its index, or True or False for each state.
        method: As in `solve`, like the other options.
    """
    call = plain_chain(x), plain_options(options, method=method)
    times, _ = _warned(*_native.passage_times(call, plain_states(targets)))
    return times


@overload
def verify(
    x: _Chain,
    vector: _Vector,
    *,
    entrywise: Literal[True],
    tol: float | None = None,
    initial: int | str | None = None,
    **options: Unpack[Stopping],
) -> Verification: ...
@overload
def verify(
    x: _Chain,
    vector: _Vector,
    *,
    entrywise: bool | None = None,
    tol: float | None = None,
    initial: int | str | None = None,
    **options: Unpack[Stopping],
) -> float: ...
def verify(
    x: _Chain,
    vector: _Vector,
    *,
    entrywise: bool | None = None,
    tol: float | None = None,
    initial: int | str | None = None,
    **options: Unpack[Stopping],
) -> float:
    """A proved bound on the 1-norm error of `vector`, scaled to sum 1, whichever tool computed it.

    >>> round(verify([[-1, 1], [3, -3]], [0.7, 0.3]), 4)
    0.1

    Args:
        x: The chain, as in `solve`.
        vector: One number for each state: a sequence, a file, or a dict or pandas Series by state.
        entrywise: Whether to bound the largest relative error of an entry instead, which sees a wrong tail.
            The bound is then a `Verification`, which also says where that error is.
        tol: The smallest error that the bound should resolve. A bound above it is returned all the same.
        initial: The start state, as in `solve`.
        **options: `rtol`, `set`, `meaning` and the resources, as in `solve`.
    """
    call = plain_chain(x), plain_options(options, tol=tol, initial=initial, entrywise=entrywise)
    (l1, worst), _ = _warned(*_native.verify(call, plain_vector(vector, "the vector")))
    return l1 if worst is None else Verification(*worst, l1)


def compare(
    x: _Chain,
    splittings: str | Iterable[str] | None = None,
    *,
    omega: float | str | Iterable[float] | None = None,
    **options: Unpack[Comparing],
) -> Comparison:
    """The convergence factor of each splitting.

    >>> [row.sweeps for row in compare([[2, -1], [-1, 2]], ["jacobi", "gs"], meaning="m-matrix").splittings]
    [7, 4]

    Args:
        x: The chain, as in `solve`, or with `meaning="m-matrix"` a nonsingular M-matrix.
        splittings: Some of "jacobi", "gs", "ags", "stair1" and "stair2". The default is all.
        omega: One value, several, a range such as "1:1.9:0.1", or "best". The default is 1.
        **options: `set`, `meaning`, `threads`, `max_memory`, `time_limit`, `relax`, `pin`, `point` and
            `block_size`, as in `solve`.
    """
    call = plain_chain(x), plain_options(options, splittings=splittings, omega=omega)
    report, notes = _warned(*_native.compare(call))
    rows = [Convergence(**row) for row in report.pop("splittings")]
    return Comparison(splittings=rows, **warning_fields(notes), **report)


def sweep(
    x: str | os.PathLike[str] | Mapping[str, Any],
    vary: Mapping[str, str | Iterable[object]],
    measures: str | Iterable[str] | None = None,
    *,
    properties: str | os.PathLike[str] | None = None,
    until: str | None = None,
    where: str | Iterable[str] | None = None,
    minimize: str | None = None,
    maximize: str | None = None,
    subject_to: str | Iterable[str] | None = None,
    method: str = "auto",
    tol: float | None = None,
    initial: int | str | None = None,
    **options: Unpack[Solving],
) -> SweepTable:
    """A model's measures at each point of a grid. A point that fails gets NaN and a warning.

    >>> line = {"name": "line", "arrival_rate": 1, "service_rate": 1, "servers": 1, "capacity": 1}
    >>> table = sweep({"kind": "overflow", "queues": [line]}, {"queues.0.arrival_rate": [1, 3]})
    >>> table.measures["loss_probability"]
    array([0.5 , 0.75])

    Args:
        x: A model, as a path or a dict.
        vary: The values of each parameter or dotted path: a sequence, or a range such as "1:10" with both ends in it.
        measures: The measures to keep, resolve and warn of. The default is all.
        properties: The path of a PRISM property file, whose queries are then the measures.
        until: An expression of the measures. The first point at which it holds is the last; if none is, it warns.
            So it does at a point where the errors cannot decide the condition, which is then the last.
        where: One or several expressions of the parameters. A point at which one is false is left out.
        minimize: An expression of the measures and parameters. The point at which it is least is the table's `best`.
        maximize: Likewise, for the point at which it is greatest.
        subject_to: One or several conditions. Only a point at which the errors show that they hold can be best.
            If there is none, it warns, and `best` is None.
        method: As in `solve`, like `tol`, `initial` and the other options. Limits hold for each point.
    """
    axes = [(path, plain_axis(path, values)) for path, values in by_path(vary, "vary")]
    choosing = {"until": until, "where": where, "minimize": minimize, "maximize": maximize, "subject_to": subject_to}
    keywords = plain_options(options, measures=measures, method=method, tol=tol, initial=initial, **choosing)
    model = plain_chain(x) if properties is None else plain_asked(x, properties)
    swept, notes = _warned(*_native.sweep((model, keywords), axes))
    report = swept.columns()
    report["values"] = {path: _column(texts) for path, texts in report["values"]}
    report["measures"], report["measure_errors"] = dict(report["measures"]), dict(report["measure_errors"])
    return SweepTable(**report, **warning_fields(notes), _swept=swept)


def simulate(
    x: str | os.PathLike[str] | Mapping[str, Any],
    measures: str | Iterable[str] | None = None,
    *,
    rtol: float | None = None,
    seed: int | None = None,
    time_limit: float | None = None,
    **options: Unpack[Reading],
) -> Simulation:
    """Estimates the long-run measures of a model that is too large to solve, with 99% confidence intervals.

    Args:
        x: A `rules` or PRISM model, as a path or a dict.
        measures: The measures to estimate. The default is all.
        rtol: It runs until each interval's half-width is within this share of its value. The default is 0.01.
        seed: The default is 1. The same seed gives the same numbers on any number of threads.
        time_limit: In seconds. The default is 60.
        **options: `set`, `threads` and `max_memory`, as in `solve`.

    Raises:
        NotConvergedError: At the time limit an interval is too wide, a measure has hardly been seen to change,
            or the runs still drift or disagree.
    """
    call = plain_chain(x), plain_options(options, measures=measures, rtol=rtol, seed=seed, time_limit=time_limit)
    (estimates, events), notes = _warned(*_native.simulate(call))
    return Simulation(
        measures={name: value for name, value, _, _ in estimates},
        measure_errors={name: error for name, _, error, _ in estimates},
        events=events,
        _shown={name: shown for name, _, _, shown in estimates},
        **warning_fields(notes),
    )


def _warned(report: _Report, notes: list[tuple[str, str]]) -> tuple[_Report, list[tuple[str, str]]]:
    """Issues each of `notes` as a warning at the line that called the public function."""
    for kind, text in dict.fromkeys(notes):
        warnings.warn(ChainWarning(text, kind), stacklevel=3)
    return report, notes


def _column(texts: list[str]) -> NDArray[Any]:
    """The values of one path: numbers where all are, and otherwise objects."""

    def value(text: str) -> object:
        try:
            return json.loads(text)
        except ValueError:
            return text

    values = [value(text) for text in texts]
    are_numbers = all(isinstance(each, int | float) for each in values)
    return np.array(values) if are_numbers else np.fromiter(values, dtype=object)
