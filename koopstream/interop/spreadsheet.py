"""Slow coordinates as a CSV table that survives a spreadsheet."""

import csv
import io
import re
from collections.abc import Sequence

from ..solvers.model import Projection

# The words that can be part of a number, a date, a time, a truth value or a missing value.
_PART_OF_VALUE = re.compile(
    r"jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?|oct(ober)?"
    r"|(nov|dec)(ember)?|true|false|inf(inity)?|nan?|null|none|[ap]m",
    re.IGNORECASE,
)


def coefficient_table(names: Sequence[str], projection: Projection) -> str:
    """One row per feature: its name, its mean, and its coefficient in `slow1`, `slow2`..."""
    text = io.StringIO()
    # Quoting every name keeps it whole where a semicolon or a space also separates cells.
    table = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    table.writerow(["feature", "mean", *(f"slow{j + 1}" for j in range(projection.matrix.shape[1]))])
    for name, mean, coefficients in zip(names, projection.mean.tolist(), projection.matrix, strict=True):
        table.writerow([_as_text(name), mean, *coefficients.tolist()])
    return text.getvalue()


def _as_text(name: str) -> str:
    """The name, after an apostrophe if it looks like a formula or a value. Quotes do not protect those."""
    words = re.findall(r"[^\W\d_]+", name)
    if name[:1].isdigit():
        words = [word for word in words if len(word) > 2]  # As in 1e5, 2nd and 2020-01-02T03:04Z.
    is_safe = name[:1].isalnum() and not all(map(_PART_OF_VALUE.fullmatch, words))
    return name if is_safe else f"'{name}"
