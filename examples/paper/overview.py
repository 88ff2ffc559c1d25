"""An overview of what reweighting recovers from one swarm on the double well."""

import numpy as np
from matplotlib.figure import Figure

import koopstream as ks

from .drawing import LOOKS
from .experiments import DOUBLE_WELL

_RUNS_SHOWN = 15
_LAGS = (3, 5, 10, 15, 20)


def overview() -> Figure:
    study, system = DOUBLE_WELL, DOUBLE_WELL.system
    positions = study.swarm(study.steps, seed=0)
    data = ks.source(positions, basis=ks.basis.gaussians(100))
    figure = Figure((12.5, 3.5), layout="constrained")
    runs, landscape, kinetics = figure.subplots(1, 3)

    frames = np.arange(study.steps + 1)
    runs.plot(positions[:_RUNS_SHOWN, :, 0].T, frames, color="0.5", linewidth=0.7)
    runs.plot(positions[:_RUNS_SHOWN, 0, 0], np.zeros(_RUNS_SHOWN), ".", color="black", clip_on=False)
    runs.set(title=f"{study.runs} short runs, all started on the left", xlabel="x", ylabel="time / frames")
    runs.set(xlim=system.bounds[0], ylim=(0, study.steps))

    for name, weights in ("counted", None), ("reweighted", ks.fit(data, study.lag)):
        histogram = ks.histogram(weights, data, positions, bins=system.edges[0][::2])
        ks.plots.free_energy(histogram, ax=landscape, **LOOKS[name])
    landscape.plot(system.points, system.beta * (system.energies - system.energies.min()), **LOOKS["exact"])
    landscape.set(
        title="Reweighting finds the deeper well", xlabel="x", xlim=system.bounds[0], ylim=(-0.1, 7)
    )
    landscape.legend(loc="upper center")

    for method in "symmetrized", "reversible":
        scan = ks.scan(data, _LAGS, method=method, samples=100)
        ks.plots.timescales(scan, processes=1, ax=kinetics, **LOOKS[method])
    kinetics.axhline(system.timescales[0] / system.dt, **LOOKS["exact"])
    kinetics.set(title="and the timescale that TICA misses", yscale="linear", ylim=(25, 115), xticks=_LAGS)
    kinetics.legend(loc="lower left")
    return figure
