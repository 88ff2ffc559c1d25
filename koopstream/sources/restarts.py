"""What a step back in time means, which is the same in every format."""

import math
from collections.abc import Sequence
from typing import NamedTuple


class Span(NamedTuple):
    """Evenly spaced frames from `time` on. `goes_back` if the frame before them is no earlier."""

    time: float
    n_frames: int
    goes_back: bool


def frames_kept(spans: Sequence[Span], step: float | None) -> list[int]:
    """How many of its first frames each span of a file keeps. `step` is the time between two frames.

    A run that restarts from a checkpoint replaces the earlier frames from that time on, which would otherwise
    count twice. One that goes back to the very beginning has had its clock reset, and replaces nothing.
    """
    kept = [span.n_frames for span in spans]
    standing: list[int] = []  # The spans on the present clock that still have frames.
    for i, span in enumerate(spans):
        if standing and span.time <= spans[standing[0]].time:
            standing = []
        elif standing and span.goes_back:
            while spans[standing[-1]].time >= span.time:
                kept[standing.pop()] = 0
            last = standing[-1]
            # A quarter of a step keeps rounding from deciding about the frame at that very time.
            before = math.ceil((span.time - spans[last].time) / step - 0.25) if step else 1
            kept[last] = min(kept[last], max(1, before))
        standing.append(i)
    return kept
