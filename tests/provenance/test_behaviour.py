import functools
import json
import sys
from types import ModuleType

import mdtraj as md
import numpy as np
import pytest

import koopstream as ks
from koopstream.provenance.behaviour import Probe, behaviour, same_behaviour
from tests.reference import SWARM

PEPTIDE = md.load(SWARM / "run0.xtc", top=SWARM / "peptide.pdb")[:3]


def of_md(function, frames=PEPTIDE):
    return ks.source(frames, features=function).space.steps["features"][0]["behaviour"]


def of_basis(function):
    return behaviour(function, Probe(3))


def distance(frames, **options):
    return md.compute_distances(frames, [[0, 20]], **options)


def test_the_samples_never_change():
    """Saved results hold them."""
    assert of_basis(np.tanh)["samples"][:2] == pytest.approx([7.4610307, 17.5672808], abs=1e-6)
    assert of_md(distance)["samples"][:2] == pytest.approx([0.2260509, 0.25615], abs=1e-5)


@pytest.mark.parametrize("cutoff", [0.25, 0.35, 0.45, 0.8, 1.2, 2.0])
@pytest.mark.parametrize(
    "form",
    [
        lambda d, c: d < c,
        lambda d, c: np.where(d < c, d, 0),
        lambda d, c: np.minimum(d, c),
        lambda d, c: np.hstack([100 * d, np.sin(9 * d), d < 0.6, d < c]),
        lambda d, c: 1 - np.tanh((d - c) / 0.02),
        lambda d, c: np.exp(-d / c),
    ],
)
def test_a_cutoff_shows_in_its_third_digit(form, cutoff):
    one, again, other = (
        of_md(lambda frames, c=c: form(distance(frames), c)) for c in (cutoff, cutoff, 1.002 * cutoff)
    )
    assert one["conclusive"] and one == again
    assert not same_behaviour(one, other)


@pytest.mark.parametrize(
    "form",
    [
        lambda d: d,
        lambda d: d < 0.45,
        lambda d: 1 - np.tanh((d - 0.45) / 0.05),
        lambda d: (1 - (d / 0.45) ** 6) / (1 - (d / 0.45) ** 12),
        lambda d: d**-6,
    ],
)
def test_the_rounding_of_another_processor_does_not_show(form):
    pairs = PEPTIDE.top.select_pairs("mass > 2", "mass > 2")
    single = of_md(lambda frames: form(md.compute_distances(frames, pairs)))
    double = of_md(lambda frames: form(md.compute_distances(frames, pairs, opt=False).astype(float)))
    assert single["code"] != double["code"] and same_behaviour(single, double)


@pytest.mark.parametrize(
    ("one", "other"),
    [
        (lambda x: x**3 + 0.5 * np.tanh(x), lambda x: x**3 + 0.6 * np.tanh(x)),
        (lambda x: x[:, [0, 1]], lambda x: x[:, [1, 0]]),
        (lambda x: 1e-20 * x, lambda x: 1.001e-20 * x),
        (lambda x: np.clip(x, 0, 300), lambda x: np.clip(x, 0, 301)),
        (lambda x: np.log(x), lambda x: np.log2(x)),
        (lambda x: x, lambda x: np.hstack([x, x])),
    ],
)
def test_bases_are_told_apart_at_any_scale(one, other):
    assert not same_behaviour(of_basis(one), of_basis(other) | {"code": of_basis(one)["code"]})


def test_the_box_shows():
    assert of_md(distance)["samples"] != of_md(functools.partial(distance, periodic=False))["samples"]


def test_a_reference_that_is_centred_in_place_stays_the_same():
    reference = md.load(SWARM / "peptide.pdb")

    def aligned(frames):
        return np.column_stack([frames.superpose(reference).xyz[:, 0], md.rmsd(frames, reference)])

    def rmsd(frames):
        return md.rmsd(frames, reference)

    for function in aligned, rmsd:
        reference.xyz += 1
        assert same_behaviour(of_md(function), of_md(function))


def test_on_another_molecule_the_code_decides():
    smaller = PEPTIDE.atom_slice(range(21))
    assert same_behaviour(of_md(md.compute_rg), of_md(md.compute_rg, smaller))
    assert not same_behaviour(of_md(md.compute_rg), of_md(lambda frames: 2 * md.compute_rg(frames), smaller))


HIDDEN = {
    "class attribute": "class C:\n at = {}\ndef g(): return C.at",
    "cached helper": "import functools\n@functools.cache\ndef g(): return {}",
    "method": "class C:\n def at(self): return {}\nc = C()\ndef g(): return c.at()",
    "static method": "class C:\n @staticmethod\n def at(): return {}\ndef g(): return C.at()",
    "property": "class B:\n @property\n def at(self): return {}\nclass C(B): pass\ng = lambda: C().at",
    "argument": "import argparse\nargs = argparse.Namespace(at={}, shard=SHARD)\ndef g(): return args.at",
}
BLIND = {
    "never changes": "return np.abs(x - helper.g()) < 1e-9",
    "fails": "return np.eye(9)[x.astype(int)[:, 0] + helper.g()]",
    "is random": "return x + helper.g() + np.random.default_rng().normal(size=x.shape)",
}


@pytest.mark.parametrize("blind", BLIND)
@pytest.mark.parametrize("hidden", HIDDEN)
def test_where_values_cannot_tell_the_code_must_agree(hidden, blind, monkeypatch):
    def known(value, shard):
        helper = ModuleType("helper")
        monkeypatch.setitem(sys.modules, "helper", helper)
        exec(HIDDEN[hidden].format(value).replace("SHARD", shard), vars(helper))
        script = {"__name__": "script", "np": np, "helper": helper}
        exec(f"def f(x): {BLIND[blind]}", script)
        return json.loads(json.dumps(of_basis(script["f"])))

    assert same_behaviour(known(1, "0"), known(1, "1"))
    assert not same_behaviour(known(1, "0"), known(2, "0"))


def test_a_label_takes_the_place_of_all_trials():
    def fails(x):
        raise SystemExit

    fails.koopstream_version = "2"
    assert same_behaviour(of_basis(fails), behaviour(fails, Probe(9), version=2))
    assert not same_behaviour(of_basis(fails), behaviour(fails, Probe(3), version=3))


def test_a_helper_may_hold_a_structure_of_any_depth():
    class Settings:
        chain = functools.reduce(lambda rest, _: [rest], range(sys.getrecursionlimit()), [])

    assert of_basis(lambda x: x * len(Settings.chain))["conclusive"]
