"""`koopstream demo`: the paper's double well, from runs that all start far from equilibrium."""

import os
import tempfile

from ..basis import gaussians
from ..equilibrium.expectations import expectation
from ..estimation.fit import fit
from ..estimation.mapping import featurize
from ..sources.source import source
from ..systems import double_well
from .reports import Line, Report, table

_RUNS, _STEPS, _LAG = 500, 100, 10


def demo() -> Report:
    system = double_well()
    positions = system.simulate(_RUNS, _STEPS, seed=0)
    in_left_well = (system.well(positions) == 0)[:, :, None]
    with tempfile.TemporaryDirectory(prefix="koopstream-") as folder:
        featurize(source(positions, basis=gaussians(100)), os.path.join(folder, "features.h5"))
        store = source(os.path.join(folder, "features.h5"))
        results = {"exact": (system.timescales[0], system.populations[0])}
        for method in "reversible", "nonreversible", "symmetrized":
            model = fit(store, _LAG, method=method)
            results[method] = (
                model.timescales[0] * system.dt,
                expectation(model.weights, store, in_left_well)[0],
            )

    exact = results["exact"][0]
    rows = [
        [
            name,
            f"{timescale:.4f}",
            "" if name == "exact" else f"{timescale / exact - 1:+.0%}",
            f"{population:.3f}",
        ]
        for name, (timescale, population) in results.items()
    ]
    lines: list[Line] = [
        ("System", f"a double well; {_RUNS} runs of {_STEPS} steps, all started at its left edge"),
        ("Store", store.summary + f" (random Gaussians), fitted at lag {_LAG}"),
        table(["method", "slowest timescale", "error", "population of the left well"], rows),
        ("", "The two Koopman models undo the bias of the start. Symmetrized TICA keeps it."),
    ]
    values = {
        name: {"timescale": timescale, "population": population}
        for name, (timescale, population) in results.items()
    }
    return Report(values, lines)
