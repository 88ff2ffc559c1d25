"""The figures of `--plot`."""

from typing import Any

from ..engine.options import PassOptions
from ..estimation.scan import Scan
from ..solvers.model import Model
from ..sources.source import Source


def check_format(path: str) -> None:
    raise NotImplementedError


def draw_model(
    path: str,
    model: Model,
    data: Source | None = None,
    weights: Any = None,
    options: PassOptions | None = None,
) -> None:
    raise NotImplementedError


def draw_scan(path: str, result: Scan) -> None:
    raise NotImplementedError
