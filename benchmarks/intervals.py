"""How often the intervals of `uncertainty` and of `analyze` hold the exact answers."""

from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

import koopstream as ks
from koopstream.systems import Diffusion, double_well, four_torsions, triple_well

DOUBLE, TRIPLE, TORSIONS = double_well(), triple_well(), four_torsions()

Outcomes = Iterator[tuple[str, bool]]


def holds(limits: np.ndarray, exact: float) -> bool:
    return bool(limits[0] <= exact <= limits[1])


def of_gaussians(system: Diffusion, runs: int, steps: int, lag: int, kind: str) -> Callable[[int], Outcomes]:
    """`kind` is a method, "robust" for those weights, or "per frame" for the exact weight of each frame."""

    def trial(seed: int) -> Outcomes:
        start = system.equilibrium if kind == "symmetrized" else system.initial
        positions = system.simulate(runs, steps, seed=seed, initial=start)
        points, weights = system.state(positions), None
        features = ks.basis.gaussians(100, seed=seed)(system.points)[points]
        if kind == "per frame":
            sampled = sum(start @ system.transition_matrix(k) for k in range(1, steps + 1 - lag)) + start
            weights = list((system.equilibrium / sampled)[points])
        method = "reversible" if kind in ("robust", "per frame") else kind
        model = ks.fit(features, lag, method=method, robust=kind == "robust" or "auto", weights=weights)  # type: ignore
        wells = np.eye(len(system.populations))[system.well(positions)]
        errors = ks.uncertainty(model, features, wells, weights=weights, dim=2)
        yield "timescale", holds(errors.interval()[:, 0], system.timescales[0] / system.dt)
        for well, exact in enumerate(system.populations[:-1]):
            yield f"well {well}", holds(errors.expectation_interval()[:, well], exact)

    return trial


def of_states(system: Diffusion, runs: int, steps: int, lag: int) -> Callable[[int], Outcomes]:
    """The exact answers are those for the sets of grid points that the two states consist of."""

    def trial(seed: int) -> Outcomes:
        positions = system.simulate(runs, steps, seed=seed)
        cells = ks.source(positions, basis=ks.learn_basis(positions, lag))
        states = ks.find_states(ks.fit(cells, lag), cells, 2)
        edges = np.linspace(*system.bounds[0], 5)
        errors = ks.uncertainty(states, cells, positions[..., :1], bins=edges)
        first, stationary = states.memberships(system.points).argmax(axis=1) == 0, system.equilibrium
        staying = system.transition_matrix(lag)[np.ix_(first, first)]
        waits = lag * np.linalg.solve(np.eye(first.sum()) - staying, np.ones(first.sum()))
        slowest, population = system.timescales[0] / system.dt, stationary[first].sum()
        energies = -np.log(np.histogram(system.points[:, 0], edges, weights=stationary)[0])
        energies -= energies[errors.estimates["free_energy"].argmin()]
        highest = energies.argmax()
        yield "timescale", holds(errors.interval()[:, 0], slowest)
        yield "population", holds(errors.interval(of="populations")[:, 0], population)
        yield "rate", holds(errors.interval(of="rates")[:, 0, 1], (1 - population) / slowest)
        yield (
            "passage time",
            holds(errors.interval(of="mfpt")[:, 0, 1], stationary[first] @ waits / population),
        )
        yield "free energy", holds(errors.interval(of="free_energy")[:, highest], energies[highest])

    return trial


def of_torsions(seed: int) -> Outcomes:
    runs = TORSIONS.simulate(25, 4999, seed=seed)
    cells = ks.source(runs, basis=ks.learn_basis(runs, 5))
    errors = ks.uncertainty(ks.fit(cells, 5), cells, TORSIONS.wells(runs))
    yield "timescale", holds(errors.interval()[:, 0], TORSIONS.timescales[0])
    for well, exact in enumerate(TORSIONS.populations):
        yield f"well {well}", holds(errors.expectation_interval()[:, well], exact)


def count(cases: dict[str, Callable[[int], Outcomes]], seeds: range) -> None:
    print(f"| data | of {len(seeds)} trials |\n| --- | --- |")
    for name, trial in cases.items():
        counts: Counter[str] = Counter()
        for seed in seeds:
            counts.update(dict(trial(seed)))
        print(f"| {name} | {', '.join(f'{what} {int(n)}' for what, n in counts.items())} |", flush=True)


def first_order(seeds: range, folder: Path | None) -> None:
    cases = {
        f"1-D, 500 × 100, {kind}": of_gaussians(DOUBLE, 500, 100, 10, kind)
        for kind in ("reversible", "nonreversible", "symmetrized", "robust", "per frame")
    }
    cases["2-D, 2,000 × 25, reversible"] = of_gaussians(TRIPLE, 2000, 25, 1, "reversible")
    cases["1-D, 500 × 100, learned states"] = of_states(DOUBLE, 500, 100, 10)
    cases["2-D, 2,000 × 25, learned states"] = of_states(TRIPLE, 2000, 25, 5)
    count(cases | {"four torsions, 25 × 5,000, learned": of_torsions}, seeds)
    if folder:
        data = ks.source(folder, top=folder / "peptide.pdb", features="backbone-torsions")
        runs = [data.read(i) for i in range(len(data))]
        for name, own in ("linear", runs), ("learned", ks.source(runs, basis=ks.learn_basis(runs, 5))):
            resampled = ks.bootstrap(own, 5, samples=400, observable=runs, dim=3)
            errors = ks.uncertainty(resampled.model, own, runs)
            times = np.ptp(errors.interval(), axis=0) / np.ptp(resampled.interval(), axis=0)
            means = np.ptp(errors.expectation_interval(), axis=0) / np.ptp(
                resampled.expectation_interval(), axis=0
            )
            print(
                f"Alanine, {name}, widths over the bootstrap's: timescales {times.round(2)}, means "
                f"{means.round(2)}"
            )


def of_study(
    system: Diffusion | ks.systems.Torsions, runs: int, steps: int, **start: str
) -> Callable[[int], Outcomes]:
    """The exact population of a state is that of the frames of a long run at equilibrium which it takes."""
    if isinstance(system, Diffusion):
        points, weights, slowest = system.points, system.equilibrium, system.timescales[0] / system.dt
    else:
        points, weights = system.simulate(500_000, 0, seed=0)[:, 0], np.ones(500_000) / 500_000
        slowest = system.timescales[0]

    def trial(seed: int) -> Outcomes:
        study = ks.analyze(system.simulate(runs, steps, seed=seed, **start))  # type: ignore[arg-type]
        right = False
        if study.states and study.errors:
            exact = np.bincount(ks.assign(study.states, points)[0], weights, len(study.states))
            low, high = study.errors.interval(of="populations")
            inside = (low <= exact) & (exact <= high)
            yield "timescale", (in_time := holds(study.errors.interval()[:, 0], slowest))
            yield "populations", bool(inside.all())
            right = in_time and bool(inside.all())
        yield "alarms", not study.trusted
        yield "all right or an alarm", right or not study.trusted

    return trial


def studies(seeds: range, folder: Path | None) -> None:
    cases = {
        "1-D, 500 × 100": of_study(DOUBLE, 500, 100),
        "1-D, 25 × 5,000": of_study(DOUBLE, 25, 4999),
        "2-D, 8,000 × 25": of_study(TRIPLE, 8000, 25),
        "four torsions, 500 × 40": of_study(TORSIONS, 500, 39, start="wells"),
        "four torsions, 25 × 5,000": of_study(TORSIONS, 25, 4999),
        "four torsions, 100 × 10,000": of_study(TORSIONS, 100, 9999),
    }
    count(cases, seeds[: len(seeds) // 5])
