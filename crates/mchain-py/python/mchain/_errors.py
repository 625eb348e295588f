"""What mchain raises and warns of."""

import numpy as np
from numpy.typing import NDArray


class Error(Exception):
    """The base of mchain's own exceptions."""

    __module__ = "mchain"


class InputError(Error, ValueError):
    """The input or an option is wrong. The message says where, what, and how to mend it."""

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
    """Something that a reader of the result should know, such as a row that was rescaled."""

    __module__ = "mchain"


def refusal(fault: str, mend: str) -> InputError:
    """An error laid out as the library's own are."""
    return InputError(f"{fault}\n  help: {mend}")
