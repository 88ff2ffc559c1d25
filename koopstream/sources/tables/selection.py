"""From the columns of a table to features: `columns=`, and the cosine and sine of periodic columns."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError, listing
from ..columns import choose, select_columns
from ..trajectory import Columns
from .header import FULL_TURN, TableHeader, split_unit

_WAVES = {"cos": np.cos, "sin": np.sin}
_CALL = re.compile(r"(cos|sin)(d?)\((.+)\)")


class ColumnFeature(NamedTuple):
    """A column as it is, or the `wave` (cos or sin) of a column with this `period`."""

    name: str
    column: str
    wave: str = ""
    period: float = 0.0


class ColumnSelection:
    """The features of a file. `columns` are the columns to parse for them, each once."""

    def __init__(self, features: Sequence[ColumnFeature]) -> None:
        self.features = tuple(features)
        self.columns = tuple(dict.fromkeys(feature.column for feature in features))
        place = {column: i for i, column in enumerate(self.columns)}
        self._sources = np.array([place[feature.column] for feature in features])
        self._waves = {
            wave: (np.array(which), np.array([2 * math.pi / features[i].period for i in which]))
            for wave in _WAVES
            if (which := [i for i, feature in enumerate(features) if feature.wave == wave])
        }

    @classmethod
    def of(cls, header: TableHeader, columns: Columns | None, label: str) -> Self:
        """What `columns` asks for among the data columns of `header`."""
        if not header.data:
            raise InputError(
                f"{label} has no features: {listing(header.names)} only counts the rows. "
                "Give a table with one column per feature."
            )
        lookup = _ColumnLookup(header, label)
        return cls(
            choose(slice(None) if columns is None else columns, lookup.features, lookup.columns, label)
        )

    def compute(self, values: NDArray) -> NDArray:
        """The (frames, features) array for the (frames, columns) array `values`."""
        if not self._waves:
            return values
        features = values.take(self._sources, axis=1)
        with np.errstate(invalid="ignore"):  # An infinite angle becomes nan, which is reported later.
            for wave, (which, scales) in self._waves.items():
                features[:, which] = _WAVES[wave](features[:, which] * scales)
        return features


class _ColumnLookup:
    """Everything that one item of `columns=` can stand for."""

    def __init__(self, header: TableHeader, label: str) -> None:
        self._header, self._label = header, label
        self.columns = [header.names[i] for i in header.data]
        self._quantities = Counter(split_unit(column)[0] for column in self.columns)
        self._by_column = {column: self._expand(column) for column in self.columns}
        waves = [f for features in self._by_column.values() for f in features if f.wave]
        self._exact = {self._short(column): self._by_column[column] for column in self.columns}
        self._exact |= {feature.name: [feature] for feature in waves} | self._by_column

    def features(self, item: Any) -> list[ColumnFeature]:
        if isinstance(item, str):
            if item in self._exact:
                return self._exact[item]
            if item in self._header.names:
                raise InputError(
                    f"columns= asks for {item!r}, which counts the rows of {self._label} and is never a "
                    f"feature. Choose from {listing(self.columns, 30)}."
                )
            if call := _CALL.fullmatch(item):
                return [self._wave(column, call[1], bool(call[2])) for column in self._matches(call[3])]
        return [feature for column in self._matches(item) for feature in self._by_column[column]]

    def _matches(self, item: Any) -> list[str]:
        if isinstance(item, str) and item in self._exact:
            return [self._exact[item][0].column]
        return [self.columns[i] for i in select_columns(self.columns, item, self._label)]

    def _expand(self, column: str) -> list[ColumnFeature]:
        if column in self._header.periods:
            return [self._wave(column, wave) for wave in _WAVES]
        return [ColumnFeature(column, column)]

    def _wave(self, column: str, wave: str, degrees: bool = False) -> ColumnFeature:
        """The file's own period holds. Where it gives none, the user says radians or degrees."""
        if period := self._header.periods.get(column):
            return ColumnFeature(f"{wave}({self._short(column)})", column, wave, period)
        return ColumnFeature(
            f"{wave}{'d' * degrees}({column})", column, wave, 360.0 if degrees else 2 * math.pi
        )

    def _short(self, column: str) -> str:
        """`phi` for `phi (deg)`: a cosine has no unit."""
        quantity, unit = split_unit(column)
        return quantity if unit in FULL_TURN and quantity and self._quantities[quantity] == 1 else column
