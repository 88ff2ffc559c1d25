"""`like=`, and the commands that rely on it."""

import numpy as np
import pytest

import koopstream as ks
from koopstream.cli import main
from tests import reference
from tests.sources.md import systems
from tests.sources.writers import NAMES, assert_frames, colvar, frames_of, store, write

RUNS = reference.trajectories([200, 150])
SQUARES = ks.basis.polynomials(2)


def fitted(inputs, **options):
    return ks.fit(ks.source(inputs, **options), 1, method="symmetrized")


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("xtc", []),
        ("dcd", ["--columns", "3,0", "--basis", "polynomials:2"]),
        ("COLVAR", ["--columns", "d,a"]),
        ("xvg", ["--columns", "!b", "--basis", "gaussians:3"]),
        ("npy", ["--basis", "gaussians:4"]),
    ],
)
def test_project_needs_only_the_topology(tmp_path, kind, options):
    pattern, reader, _ = write(kind, tmp_path)
    top = ["--top", str(reader["top"])] if reader else []
    making = [*top, *(["--features", "distances:17-2,3-9,2-12,9-16"] if reader else []), *options]
    model, features, slow = (str(tmp_path / name) for name in ("model.h5", "features.h5", "slow.h5"))
    assert main(["fit", pattern, *making, "--lag", "1", "--method", "symmetrized", "-o", model]) == 0
    assert main(["featurize", pattern, *making, "-o", features]) == 0
    expected = [ks.load(model).transform(x) for x in frames_of(ks.source(features))]
    for inputs in [pattern, *top], [features]:
        assert main(["project", model, *inputs, "-o", slow]) == 0
        assert_frames(ks.source(slow), expected, 1e-9)


def test_md_files_and_their_store_in_one_list(tmp_path):
    pattern, options, frames = write("trr", tmp_path)
    model = fitted(pattern, **options, columns=[4, 1], basis=SQUARES)
    ks.featurize(ks.source(pattern, **options), tmp_path / "features.h5")
    data = ks.source([tmp_path / "features.h5", pattern], top=options["top"], like=model)
    assert_frames(data, [SQUARES(x[:, [4, 1]]) for x in frames] * 2, 1e-4)


def test_columns_between_and_after_bases():
    first, second = ks.basis.gaussians(6), ks.basis.gaussians(5, seed=1)
    inner = ks.source(RUNS, basis=first)
    model = fitted(ks.source(inner, columns=[4, 1], basis=second), columns=[3, 0, 2])
    expected = [second(first(x)[:, [4, 1]])[:, [3, 0, 2]] for x in RUNS]
    for inputs in RUNS, inner:
        assert_frames(ks.source(inputs, like=model), expected)
    with pytest.raises(ks.InputError, match="other features"):
        ks.source(ks.source(ks.source(inner, basis=second), columns=[3, 0, 2]), like=model)


def test_a_function_must_be_given_again():
    model = fitted(RUNS, columns=[2, 1], basis=np.tanh)
    assert_frames(ks.source(RUNS, basis=np.tanh, like=model), [np.tanh(x[:, [2, 1]]) for x in RUNS])
    for basis, message in (None, "tanh"), (np.sin, "other features"):
        with pytest.raises(ks.InputError, match=message):
            ks.source(RUNS, basis=basis, like=model)


def test_data_without_names_matches_by_position(tmp_path):
    named, x = colvar(tmp_path / "COLVAR", RUNS[0]), RUNS[0]
    assert_frames(ks.source(x, like=fitted(named, basis=SQUARES)), [SQUARES(x)])
    assert_frames(ks.source(named, like=fitted(x, basis=SQUARES)), [SQUARES(x)])
    assert_frames(ks.source(SQUARES(x), like=fitted(x, basis=SQUARES)), [SQUARES(x)])


def test_text_gives_the_columns_of_the_model_in_any_order(tmp_path):
    model = fitted(colvar(tmp_path / "old.dat", RUNS[0] / 2), columns=["cos(a)", "c"])
    new = colvar(tmp_path / "new.dat", RUNS[1][:, ::-1] / 2, NAMES[::-1])
    assert_frames(ks.source(new, like=model), [np.c_[np.cos(RUNS[1][:, 0] / 2), RUNS[1][:, 2] / 2]])


@pytest.mark.parametrize("basis", [None, "gaussians:4"])
def test_other_features_are_refused(tmp_path, basis):
    model = fitted(colvar(tmp_path / "COLVAR", RUNS[0]), basis=basis)
    renamed = store(tmp_path / "other.h5", {"x": RUNS[1]}, {"feature_names": list("abce")})
    for other in RUNS[1][:, :3], renamed, ks.source(RUNS, basis=ks.basis.gaussians(4, seed=1)):
        with pytest.raises(ks.InputError, match="other features than the model"):
            ks.project(model, other)


def test_text_that_lacks_a_column_of_the_model(tmp_path):
    model = fitted(colvar(tmp_path / "old.dat", RUNS[0]))
    with pytest.raises(ks.InputError, match="model or weights need 'd', which matches none.*new.dat"):
        ks.project(model, colvar(tmp_path / "new.dat", RUNS[1], "abce"))


def test_other_definitions_of_the_same_names_are_refused():
    run = systems.peptide(200)
    near, far = (ks.features.contacts("all", cutoff=cutoff) for cutoff in (0.6, 0.7))
    with pytest.raises(ks.InputError, match="cutoff of contacts is 0.7 against 0.6"):
        ks.source(run, features=far, like=fitted(run, features=near))
