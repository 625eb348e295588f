"""The stationary distribution of a sparse Markov chain, with an error you can trust.

>>> import mchain
>>> mchain.solve([[0.7, 0.3], [0.2, 0.8]]).pi
array([0.4, 0.6])

Every function takes a path, a model as a dict, a NumPy array, nested lists, a pandas DataFrame,
or any SciPy sparse matrix or array. Start with `solve`.
"""

from . import _native
from ._errors import ChainWarning, Error, InputError, NotConvergedError, TooLargeError
from ._functions import (
    check,
    classes,
    compare,
    generator,
    passage_times,
    simulate,
    solve,
    solve_each_class,
    sweep,
    verify,
)
from ._picture import Picture
from ._results import Answers, Classes, Comparison, Convergence, SweepTable, Verification
from ._simulation import Simulation
from ._solution import Joint, Lumping, Marginal, Solution

__version__: str = _native.VERSION
__all__ = [
    "Answers",
    "ChainWarning",
    "Classes",
    "Comparison",
    "Convergence",
    "Error",
    "InputError",
    "Joint",
    "Lumping",
    "Marginal",
    "NotConvergedError",
    "Picture",
    "Simulation",
    "Solution",
    "SweepTable",
    "TooLargeError",
    "Verification",
    "check",
    "classes",
    "compare",
    "generator",
    "passage_times",
    "simulate",
    "solve",
    "solve_each_class",
    "sweep",
    "verify",
]
