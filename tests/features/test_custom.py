import functools
import os
import pickle
import subprocess
import sys

import mdtraj as md
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from koopstream import features
from koopstream.errors import InputError
from koopstream.features.combined import bind
from koopstream.molecules.structure import load_structure
from koopstream.provenance import functions as fingerprint

from .molecules import BOXES, featurize, molecule, scattered

FRAMES = scattered(molecule("ALA SER"), BOXES["dodecahedron"])

SCRIPT = """
import numpy as np
SCALE = {"by": np.array([2.0])}
def pick(frames, depth=1):
    if depth:
        return pick(frames, depth - 1)
    return [atom.index for atom in frames.top.atoms if atom.name in {"CA", "N", "C", "O"}]
def heights(frames):
    return SCALE["by"] * frames.xyz[:, pick(frames), 2]
"""


def digest_of(source):
    module = {"__name__": "script"}
    exec(source, module)
    return fingerprint.fingerprint(module["heights"])


@pytest.mark.parametrize("top", [FRAMES, FRAMES.topology])
def test_a_bare_function_sees_atoms_and_box(top):
    def bonds(frames):
        return md.compute_distances(frames, [[0, 2], [2, 4]]).squeeze()

    names, values = featurize(bonds, FRAMES, top)
    assert names == ("bonds[0]", "bonds[1]")
    assert values.dtype == np.float64
    assert_allclose(values, bonds(FRAMES), atol=1e-5)


def test_a_selection_limits_what_is_read():
    definition = features.function(md.compute_rg, names=["size"], selection="backbone")
    atoms = FRAMES.top.select("backbone")
    assert_array_equal(bind(definition, load_structure(FRAMES)).atoms, atoms)
    names, values = featurize(definition, FRAMES)
    assert names == ("size",)
    assert_allclose(values[:, 0], md.compute_rg(FRAMES.atom_slice(atoms)), rtol=1e-6)


def test_a_function_may_overwrite_its_input_and_frames_may_lack_a_box():
    def volume(frames):
        frames.xyz[:] = 0
        return np.zeros(len(frames)) if frames.unitcell_vectors is None else frames.unitcell_volumes

    xyz, box = FRAMES.xyz[:2].copy(), np.array([np.zeros((3, 3)), 2 * np.eye(3)], np.float32)
    assert_allclose(bind(volume, load_structure(FRAMES))(xyz, box), [[0], [8]])
    assert_array_equal(xyz, FRAMES.xyz[:2])


@pytest.mark.parametrize(
    ("definition", "message"),
    [
        (lambda frames: md.rmsd(frames, frames), "depend on the block size"),
        (lambda frames: frames.xyz - frames.xyz.mean(axis=0), "depend on the block size"),
        (lambda frames: frames.xyz[:, 0].T, r"shape \(3, 2\) for 2 frames"),
        (lambda frames: np.eye(len(frames)), "2 columns at first, and then 1"),
        (lambda frames: None, "Return real numbers"),
        (lambda frames: 1j * frames.xyz, "Return real numbers"),
        (lambda frames: frames.xyz[:, 99], "failed on .*IndexError"),
        (features.function(md.compute_rg, names=["a", "b"]), "1 columns, but names= has 2"),
        ("absent.py:f", "absent.py cannot be loaded"),
        ("mdtraj:absent", "no function 'absent'"),
    ],
)
def test_unusable_functions_are_refused(definition, message):
    with pytest.raises(InputError, match=message):
        featurize(definition, FRAMES)


def test_a_function_from_a_file_pickles_and_is_recorded_like_the_function(tmp_path):
    (tmp_path / "mine.py").write_text(SCRIPT)
    featurizer = pickle.loads(pickle.dumps(bind(f"{tmp_path}/mine.py:heights", load_structure(FRAMES))))
    assert_allclose(featurizer(FRAMES.xyz, None), 2 * FRAMES.xyz[:, FRAMES.top.select("backbone"), 2])
    assert featurizer.recipe[0].pop("behaviour")["conclusive"]
    assert featurizer.recipe == [
        {"kind": "function", "name": "heights", "digest": digest_of(SCRIPT), "names": None, "selection": None}
    ]
    with pytest.raises(InputError, match="your function heights.*features="):
        bind(featurizer.recipe, load_structure(FRAMES))


def test_the_digest_is_the_same_in_another_process():
    code = f"{SCRIPT}\nimport runpy\nprint(runpy.run_path({fingerprint.__file__!r})['fingerprint'](heights))"
    environment = os.environ | {"PYTHONHASHSEED": "7"}
    printed = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
    assert printed.strip() == digest_of("# A comment moves every line.\n" + SCRIPT)


@pytest.mark.parametrize(
    "edit", [("2.0", "3.0"), ('"CA"', '"CB"'), ("depth=1", "depth=2"), ("] * f", "] / f")]
)
def test_the_digest_follows_code_data_and_helpers(edit):
    assert digest_of(SCRIPT.replace(*edit)) != digest_of(SCRIPT)


class Scaled:
    def __init__(self, factor):
        self.factor = factor

    def __call__(self, frames):
        return self.factor * frames.xyz


@pytest.mark.parametrize(
    "make",
    [
        lambda k: lambda frames: k * frames.xyz,
        lambda k: functools.partial(md.compute_distances, atom_pairs=[[0, k]]),
        Scaled,
        lambda k: Scaled(k).__call__,
    ],
)
def test_the_digest_follows_bound_values(make):
    assert (
        fingerprint.fingerprint(make(1))
        == fingerprint.fingerprint(make(1))
        != fingerprint.fingerprint(make(2))
    )
