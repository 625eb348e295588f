"""A pandas table, in a form that the reader of table files takes."""

import csv
from typing import Any

import numpy as np

from . import _native
from ._arrays import floats, is_instance


def plain_frame(frame: Any) -> dict[str, object]:
    """An edge list or a table with words in it as CSV, and any other as its numbers and labels."""
    if frame.index.dtype.kind in "mM" and frame.size == len(frame):
        # The reader warns if the times of observed states would be lost.
        is_even = np.unique(np.diff(frame.index.values)).size <= 1
        frame = (frame.iloc[:, 0] if frame.ndim == 2 else frame).rename("state")
        frame = frame if is_even else frame.rename_axis("time").reset_index()
    if is_instance(frame, "pandas", "Series"):
        frame = frame.to_frame() if frame.index.nlevels == 2 else frame.reset_index(drop=True).to_frame()
    if frame.index.nlevels == 2 and frame.shape[1] == 1 and len(frame) > 1:
        # What `groupby(["from", "to"]).size()` gives. Its one column may have no name.
        frame = frame.rename(columns={0: "value"}).reset_index()
    elif frame.shape[1] == 1 and len(frame) > 1 and _is_unlabelled(frame.index):
        return _as_csv(frame, index=False, header=False)
    side, top = _names(frame.index), _names(frame.columns)
    if _native.is_edge_list(top, side):
        return _as_csv(frame, index=False, header=True)
    if _has_words(frame):
        return _as_csv(frame, index=_has_words(frame.index.to_frame()), header=not _is_unlabelled(frame.columns))
    # `pivot` leaves NaN where there is no transition, which is an empty cell in a file.
    cells = frame.to_numpy(copy=True)
    cells[frame.isna().to_numpy(bool)] = 0
    are_counted = side == top == _names(range(len(top)))
    is_named = not (are_counted or (_is_unlabelled(frame.index) and _is_unlabelled(frame.columns)))
    return {
        "cells": floats(cells, "the DataFrame"),
        "side": side if is_named else None,
        "top": top if is_named else None,
        "captions": [str(labels.name or "") for labels in (frame.index, frame.columns)],
    }


def _as_csv(frame: Any, *, index: bool, header: bool) -> dict[str, object]:
    return {"csv": frame.to_csv(index=index, header=header, quoting=csv.QUOTE_NONNUMERIC, float_format=_name)}


def _is_unlabelled(labels: Any) -> bool:
    return is_instance(labels, "pandas", "RangeIndex") and labels.name is None


def _has_words(frame: Any) -> bool:
    others = (column for _, column in frame.items() if column.dtype.kind not in "biufc")
    return any(column.dtype.kind in "mM" or any(isinstance(cell, str) for cell in column) for column in others)


def _names(labels: Any) -> list[str]:
    return [_name(label) for label in labels]


def _name(label: object) -> str:
    # pandas turns whole labels into floats once a gap has been among them, as after `.shift()`.
    return str(int(label) if isinstance(label, float) and label.is_integer() and abs(label) < 1e15 else label)
