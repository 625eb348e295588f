"""What mchain raises and warns of."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray


class Error(Exception):
    """The base of mchain's own exceptions.

    Attributes:
        cause: Why it failed, as a word that a program can test: "time_limit", "stalled" or "unstable", say.
        settings: The keywords that the help names.
    """

    __module__ = "mchain"
    cause: str = "invalid"
    settings: Sequence[str] = ()


class InputError(Error, ValueError):
    """The input or an option is wrong. The message says where, what, and what would help."""

    __module__ = "mchain"


class TooLargeError(Error, MemoryError):
    """The work would not fit in memory, or would pass `max_memory`."""

    __module__ = "mchain"


class NotConvergedError(Error, RuntimeError):
    """The input is good, but the tolerance was not reached within the limits.

    Attributes:
        last_iterate: Where an iteration stood when it stopped, or None if there was none.
            It is no answer, but it is a good `start_from`.
    """

    __module__ = "mchain"

    def __init__(self, message: str, last_iterate: NDArray[np.float64] | None = None) -> None:
        super().__init__(message)
        self.last_iterate = last_iterate


class ChainWarning(UserWarning):
    """Something that a reader of the result should know, such as a row that was rescaled.

    Attributes:
        kind: What it is about, as a word that a program can test: "rescaled" or "transient_states", say.
    """

    __module__ = "mchain"

    def __init__(self, message: str, kind: str = "") -> None:
        super().__init__(message)
        self.kind = kind


def refusal(fault: str, advice: str) -> InputError:
    """An error laid out as the library's own are."""
    return InputError(f"{fault}\n  help: {advice}")


def warning_fields(notes: Sequence[tuple[str, str]]) -> dict[str, Any]:
    """The attributes of a result that give its warnings, from the kind and the text of each."""
    return {"warnings": [text for _, text in notes], "warning_kinds": [kind for kind, _ in notes]}
