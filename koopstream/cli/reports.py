"""What a command prints: the same facts as a person reads them and as a program does."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..errors import listing
from ..provenance.space import FeatureSpace
from ..runtime.display import plain
from ..sources.collection import Source

Line = tuple[str, str] | str


@dataclass(frozen=True)
class Report:
    """The same facts twice: `values` for JSON, and `lines`, each a labelled fact or a block of text."""

    values: dict[str, Any]
    lines: Sequence[Line]

    def __add__(self, other: Report) -> Report:
        return Report(self.values | other.values, [*self.lines, *other.lines])

    def text(self) -> str:
        shown = (
            f"\n{line}\n" if isinstance(line, str) else f"{line[0]:<10} {line[1]}" for line in self.lines
        )
        return "\n".join(shown).strip("\n")

    def json(self) -> str:
        return json.dumps(plain(self.values), indent=1)


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    return "\n".join("  " + "   ".join(map(str.rjust, row, widths)) for row in (header, *rows))


def describe_source(data: Source) -> Report:
    values = {
        "n_trajectories": len(data),
        "n_frames": sum(data.lengths),
        "names": data.names,
        "lengths": data.lengths,
    }
    return Report(values, [("Input", listing(data.names, 3)), ("", data.summary)]) + describe_space(
        data.space
    )


def describe_space(space: FeatureSpace) -> Report:
    values = {"n_features": space.n_features, "feature_names": space.feature_names, "dt": space.dt}
    return Report(values, [("Features", listing(space.feature_names, 4))])


def written(output: str | None, *others: str | None) -> Report:
    return Report({"output": output}, [("Wrote", path) for path in (output, *others) if path])
