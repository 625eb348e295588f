"""What `simulate` returns."""

from dataclasses import dataclass, field


@dataclass(frozen=True, repr=False, kw_only=True)
class Simulation:
    """Estimates of a model's long-run measures.

    Attributes:
        measures: The estimates, by name.
        measure_errors: The half-width of each one's 99% confidence interval.
        error_kind: Always "confidence".
        events: The number of jumps that were simulated.
        warnings: What a reader of the result should know.
        warning_kinds: The kind of each warning, as in `ChainWarning.kind`.
    """

    measures: dict[str, float]
    measure_errors: dict[str, float]
    error_kind: str = "confidence"
    events: int
    warnings: list[str]
    warning_kinds: list[str]
    _shown: dict[str, str] = field(default_factory=dict)

    def __repr__(self) -> str:
        measures = "".join(f"\n  {name}={shown}," for name, shown in self._shown.items())
        return f"Simulation(\n  events={self.events},{measures}\n)"
