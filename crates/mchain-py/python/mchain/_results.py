"""What `check`, `classes`, `verify`, `compare` and `sweep` return."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self

from numpy.typing import NDArray

from ._arrays import Floats, Integers
from ._errors import refusal
from ._native import Swept
from ._picture import Picture, Scale

if TYPE_CHECKING:
    import pandas as pd


class Verification(float):
    """A proved bound on the largest relative error of a vector's entries. It is that number, and says where it is.

    Attributes:
        relative_error: The bound, as a plain float.
        state: The index of the state that has it.
        error: The bound on the 1-norm error.
    """

    relative_error: float
    state: int
    error: float

    def __new__(cls, relative_error: float, state: int, error: float) -> Self:
        bound = super().__new__(cls, relative_error)
        bound.relative_error, bound.state, bound.error = relative_error, state, error
        return bound

    def __reduce__(self) -> tuple[type[Self], tuple[float, int, float]]:
        return type(self), (self.relative_error, self.state, self.error)


@dataclass(frozen=True, kw_only=True)
class Answers:
    """The values of the properties in a file.

    Attributes:
        measures: Each property by its name. A truth is 1 or 0, and one that has no value is NaN.
        measure_errors: How far each of those may be from the truth.
        error_kind: Whether those errors are a proved "bound" or an "estimate".
        states: The number of states in the chain.
        warnings: What a reader of the values should know, such as why one is NaN.
        warning_kinds: The kind of each warning, as in `ChainWarning.kind`.
    """

    measures: dict[str, float]
    measure_errors: dict[str, float]
    error_kind: str
    states: int
    warnings: list[str]
    warning_kinds: list[str]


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
        warning_kinds: The kind of each warning, as in `ChainWarning.kind`.
    """

    splittings: list[Convergence]
    pin: int | None
    shape: str
    warnings: list[str]
    warning_kinds: list[str] = field(default_factory=list)

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update({"warning_kinds": []} | state)


@dataclass(frozen=True, eq=False, kw_only=True)
class SweepTable:
    """Measures against parameters, by columns.

    Attributes:
        values: Each varied path's value at each point. The first path varies slowest.
        measures: Each measure at each point, which is NaN where the point failed or the measure is not finite.
        measure_errors: How far each of those may be from the truth.
        failures: Why each point failed, or None where it did not.
        causes: The cause of each failure, as in `Error.cause`.
        warnings: The points' warnings and failures.
        warning_kinds: The kind of each warning, as in `ChainWarning.kind`.
        has_met_condition: Whether `until` holds at the last point.
        best: The index of the best point, if `minimize` or `maximize` found one.
        objective: What was minimized or maximized, at each point.
        objective_errors: How far each of those may be from the truth.
        feasible: Whether each point was solved, and is shown to meet `subject_to`.
    """

    values: dict[str, NDArray[Any]]
    measures: dict[str, Floats]
    measure_errors: dict[str, Floats] = field(default_factory=dict)
    failures: list[str | None]
    causes: list[str | None] = field(default_factory=list)
    warnings: list[str]
    warning_kinds: list[str] = field(default_factory=list)
    has_met_condition: bool = False
    best: int | None = None
    objective: Floats | None = None
    objective_errors: Floats | None = None
    feasible: NDArray[Any] | None = None
    _swept: Swept | None = field(default=None, repr=False)

    def to_frame(self, errors: bool = False) -> "pd.DataFrame":
        """A column for each path and each measure, and with `errors` one for each NAME.error. It needs pandas."""
        import pandas as pd

        columns = [pd.Series(values, name=path) for path, values in self.values.items()]
        for name, values in self.measures.items():
            columns.append(pd.Series(values, name=name))
            if errors:
                columns.append(pd.Series(self.measure_errors[name], name=f"{name}.error"))
        return pd.concat(columns, axis=1)

    def plot(self, *, x_scale: Scale | None = None, y_scale: Scale | None = None) -> Picture:
        """Each measure against the first path, with a line for each setting of the others, or as a heat map.

        A scale is "linear" or "log". By default it follows the values.
        """
        if self._swept is None:
            raise refusal("a table that was pickled or copied cannot be plotted", "plot it first, and keep the picture")
        return Picture(self._swept.plot(x_scale, y_scale))

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_swept": None}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update({"measure_errors": {}, "causes": [], "warning_kinds": []} | state)
