"""A stationary distribution, and what follows from it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, Self

import numpy as np

from ._arrays import Floats, Integers
from ._errors import refusal
from ._native import Solved


class Marginal(NamedTuple):
    """The distribution of one state variable.

    Attributes:
        values: The values that the variable takes, ascending.
        probabilities: The probability of each.
    """

    values: Integers
    probabilities: Floats


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution:
    """A stationary distribution whose error is within the tolerance.

    Attributes:
        pi: The probability of each state.
        measures: The model's measures, by name.
        measure_errors: How far the error of `pi` can move each measure.
        error: The 1-norm error of `pi`.
        error_kind: "bound" if `error` is proved, rounding included, and otherwise "estimate".
        method: The method that produced the answer.
        iterations: The iterations taken, leaving out those of the proof.
        omega: The relaxation parameter that `omega="best"` found.
        states: The number of states.
        transitions: The number of off-diagonal entries above zero.
        names: The states' names, if the input gave any.
        indices: From `solve_each_class`, the states of the whole chain that `pi` covers.
        truncated_at: The top level of the final cut, if the model has unbounded levels.
        cuts: The top of each unbounded variable in the final cut.
        warnings: What a reader of the result should know.
    """

    pi: Floats
    measures: dict[str, float]
    measure_errors: dict[str, float]
    error: float
    error_kind: Literal["bound", "estimate"]
    method: str
    iterations: int
    omega: float | None
    states: int
    transitions: int
    names: list[str] | None
    indices: Integers | None
    truncated_at: int | None
    cuts: dict[str, int]
    warnings: list[str]
    _details: "Solved | _Snapshot"

    @classmethod
    def _of(cls, solved: Solved, warnings: list[str], indices: Integers | None = None) -> Self:
        measures = solved.measures()
        return cls(
            **solved.summary(),
            measures={name: value for name, value, _ in measures},
            measure_errors={name: error for name, _, error in measures},
            indices=indices,
            warnings=warnings,
            _details=solved,
        )

    @cached_property
    def residual(self) -> float:
        """The 1-norm of πQ. A small residual does not mean a small error."""
        return self._details.residual()

    @cached_property
    def variables(self) -> dict[str, Integers]:
        """Each state variable's value in each state. A bare matrix has none."""
        return dict(self._details.variables())

    def marginal(self, name: str) -> Marginal:
        """The distribution of the state variable `name`."""
        return Marginal(*self._details.marginal(str(name)))

    def __getstate__(self) -> dict[str, object]:
        marginals = {name: self.marginal(name) for name in self.variables}
        return {**vars(self), "_details": _Snapshot(self.residual, self.variables, marginals)}

    def __repr__(self) -> str:
        pi = np.array2string(self.pi, separator=", ", threshold=10, max_line_width=120, precision=6)
        fields = [f"states={self.states}", f"method={self.method!r}", f"error={self.error:.2g} ({self.error_kind})"]
        measures = "".join(f"\n  {name}={value:.10g}," for name, value in self.measures.items())
        return f"Solution(\n  {', '.join(fields)},{measures}\n  pi={pi},\n)"


@dataclass(frozen=True)
class _Snapshot:
    """What a pickled solution keeps in place of its chain."""

    _residual: float
    _variables: dict[str, Integers]
    _marginals: dict[str, Marginal]

    def residual(self) -> float:
        return self._residual

    def variables(self) -> list[tuple[str, Integers]]:
        return list(self._variables.items())

    def marginal(self, name: str) -> tuple[Integers, Floats]:
        if name not in self._marginals:
            raise refusal(f"there is no state variable `{name}`", f"the choices are {list(self._marginals)}")
        values, probabilities = self._marginals[name]
        return values.copy(), probabilities.copy()
