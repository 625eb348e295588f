"""A plot, which a notebook shows and a file can hold."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from ._errors import refusal

Scale = Literal["linear", "log"]


@dataclass(frozen=True, repr=False)
class Picture:
    """What `plot()` returns. A notebook shows it, with no plotting library.

    Attributes:
        svg: The text of an SVG file.
    """

    svg: str

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the picture to a file whose name ends in .svg."""
        if Path(path).suffix.lower() != ".svg":
            raise refusal(f"a picture cannot be written as {os.fspath(path)}", "end the name in .svg")
        Path(path).write_text(self.svg, encoding="utf-8")

    def _repr_svg_(self) -> str:
        return self.svg

    def __repr__(self) -> str:
        return "<Picture: a notebook shows it, and .save(path) writes it as SVG>"
