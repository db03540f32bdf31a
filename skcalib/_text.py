"""Lay results out for a terminal."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

WIDTH = 100
_LONGEST_LABEL = 24


class Figures:
    """A result dataclass that prints its public fields as a short table."""

    def _figures(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def __repr__(self) -> str:
        figures = self._figures()
        width = max(map(len, figures))
        lines = [f"  {name:<{width}}  {_cell(value)}" for name, value in figures.items()]
        return "\n".join([type(self).__name__, *lines])


def wrap(paragraph: str) -> str:
    return textwrap.fill(paragraph, WIDTH, subsequent_indent="  ", break_on_hyphens=False)


def join_names(names: Sequence[Any]) -> str:
    *others, last = map(str, names)
    return f"{', '.join(others)} and {last}" if others else last


def format_table(table: pd.DataFrame) -> str:
    """Right-aligned columns, in as many blocks as the width demands."""
    labels = _label_lines(table.index)
    blocks = [labels]
    for name, column in table.items():
        cells = [str(name), *map(_cell, column)]
        width = max(map(len, cells)) + 2
        if len(blocks[-1][0]) + width > WIDTH:
            blocks.append(labels)
        blocks[-1] = [
            line + cell.rjust(width) for line, cell in zip(blocks[-1], cells, strict=True)
        ]
    return "\n\n".join("\n".join(block) for block in blocks)


def _label_lines(index: pd.Index) -> list[str]:
    lines = [""] * (len(index) + 1)
    for level, name in enumerate(index.names):
        cells = [
            _shortened(_cell(label)) for label in (name or "", *index.get_level_values(level))
        ]
        width = max(map(len, cells))
        gap = "  " if level else ""
        lines = [
            line + gap + cell.ljust(width) for line, cell in zip(lines, cells, strict=True)
        ]
    return lines


def _shortened(label: str) -> str:
    """Keeps the end too, where a numbered name differs from its twins."""
    if len(label) <= _LONGEST_LABEL:
        return label
    return f"{label[: _LONGEST_LABEL - 8]}...{label[-5:]}"


def _cell(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float):
        return "-" if np.isnan(value) else f"{value:.4g}"
    return str(value)
