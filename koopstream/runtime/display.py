"""Results as JSON and as HTML tables, for programs, notebooks and reports."""

import math
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any, ClassVar

import numpy as np

_MOST_ROWS, _MOST_COLUMNS = 12, 5


def plain(value: Any) -> Any:
    """In the types of JSON, which has no infinity or NaN: they become null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def html_table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    """A table whose cells are all escaped, so that names stay text."""

    def line(tag: str, cells: Sequence[object]) -> str:
        texts = (f"{cell:.4g}" if isinstance(cell, float | complex) else str(cell) for cell in cells)
        return f"<tr>{''.join(f'<{tag}>{escape(text)}</{tag}>' for text in texts)}</tr>\n"

    return f"<table>\n{line('th', header)}{''.join(line('td', row) for row in rows)}</table>"


class Tabular:
    """A result that a notebook shows as a table.

    `_columns` names the arrays to show, each perhaps followed by " / " and its unit. Their first axis gives
    the rows. A class without them lists its numbers and texts.
    """

    _columns: ClassVar[tuple[str, ...]] = ()

    def _repr_html_(self) -> str:
        if not self._columns:
            facts = [item for item in vars(self).items() if isinstance(item[1], int | float | str)]
            return html_table([type(self).__name__, ""], facts)
        columns = {}
        for title in self._columns:
            name, slash, unit = title.partition(" / ")
            if (values := np.asarray(getattr(self, name))).ndim == 1:
                columns[title] = values
                continue
            for j in range(min(values.shape[1], _MOST_COLUMNS)):
                index = (j,) * (values.ndim - 1)  # Of a matrix in each row, only the diagonal is shown.
                columns[f"{name}[:, {', '.join(map(str, index))}]{slash}{unit}"] = values.T[index]
        rows = [[i, *row] for i, row in enumerate(zip(*columns.values(), strict=True))]
        rest = f"<p>and {len(rows) - _MOST_ROWS:,} more rows</p>" if len(rows) > _MOST_ROWS else ""
        return f"<p>{escape(repr(self))}</p>{html_table(['', *columns], rows[:_MOST_ROWS])}{rest}"
