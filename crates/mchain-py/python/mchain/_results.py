"""What `classes`, `compare` and `sweep` return."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from ._arrays import Floats, Integers


@dataclass(frozen=True, eq=False, kw_only=True)
class Classes:
    """The communicating classes of a chain.

    Attributes:
        count: The number of classes, closed or not. It is 1 if the chain is irreducible.
        closed: The states of each closed (recurrent) class, ordered by their first states.
        transient: The states outside the closed classes.
        periods: The period of each closed class, or None in continuous time.
        names: The states' names, if the input gave any.
    """

    count: int
    closed: list[Integers]
    transient: Integers
    periods: list[int] | None
    names: list[str] | None


@dataclass(frozen=True, kw_only=True)
class Convergence:
    """How fast one splitting converges at one ω.

    Attributes:
        name: The splitting.
        omega: The relaxation parameter.
        factor: The factor by which a sweep shrinks the error in the long run.
        sweeps: The sweeps that shrink the error a hundredfold, or None if no number does.
        settled: Whether the factor is confirmed to about seven decimals. If not, it may be far off.
    """

    name: str
    omega: float
    factor: float
    sweeps: int | None
    settled: bool


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """The convergence factors of some splittings.

    Attributes:
        splittings: One row for each splitting and ω.
        pin: The state that was held fixed, if any.
        shape: The shape of the matrix in the blocks that were used.
        warnings: What a reader of the rows should know.
    """

    splittings: list[Convergence]
    pin: int | None
    shape: str
    warnings: list[str]


@dataclass(frozen=True, eq=False, kw_only=True)
class SweepTable:
    """Measures against parameters, by columns: `pandas.DataFrame(table.values | table.measures)` is the table.

    Attributes:
        values: Each varied path's value at each point. The first path varies slowest.
        measures: Each measure at each point, which is NaN where the point failed or the measure is not finite.
        failures: Why each point failed, or None where it did not.
        warnings: The points' warnings and failures.
        has_met_condition: Whether `until` holds at the last point.
    """

    values: dict[str, NDArray[Any]]
    measures: dict[str, Floats]
    failures: list[str | None]
    warnings: list[str]
    has_met_condition: bool = False
