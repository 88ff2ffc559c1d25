import numpy as np
import pytest

import koopstream as ks
from koopstream.cli import main
from koopstream.cli.parser import build_parser


@pytest.mark.parametrize(
    ("words", "remedy"),
    [
        ("fit a.xtc --lag 5 ns", "Quote it: --lag '5 ns'"),
        ("fit a.xtc --lag=5 ns", "Quote it: --lag '5 ns'"),
        ("fit a.xtc --lag 5 --memory 2 GB", "Quote it: --memory '2 GB'"),
        ("fit a.xtc --features distances:name CA --lag 5", "--features 'distances:name CA'"),
        ("fit --features distances:resid 1 to 5 a.xtc --lag 5", "--features 'distances:resid 1 to 5'"),
        ("fit COLVAR --lag 5 --columns phi psi", "--columns phi,psi"),
        ("fit a.xtc --lag 5 --robust auto", "Leave it out for the automatic choice"),
        ("fit a.xtc --lag 5 --json true", "--json takes no value"),
        ("fit a.xtc --lag 5 --feature x", "Did you mean --features?"),
        ("fit a.xtc --lagtime 5", "Did you mean --lag?"),
        ("fit a.xtc --lag 5 --topology a.pdb", "Did you mean --top?"),
        ("fit a.xtc -lag 5", "Did you mean --lag?"),
        ("scan a.xtc --lag 5", "Did you mean --lags?"),
        ("fit a.xtc --lag 5 --method symmetrised", "Did you mean symmetrized?"),
        ("fti a.xtc", "Did you mean fit?"),
        ("export m.h5", "required: --format. See `koopstream export --help`"),
        ("export m.h5 out.dat --format csv", "out.dat is more than"),
    ],
)
def test_a_mistake_gets_one_line_with_its_remedy(words, remedy, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(words.split())
    (line,) = capsys.readouterr().err.splitlines()
    assert remedy in line


def test_inputs_keep_their_order_among_the_options():
    parse = build_parser().parse_args
    assert parse(["fit", "a.xtc", "--lag", "5", "b.xtc", "--json", "c"]).inputs == ["a.xtc", "b.xtc", "c"]
    assert parse(["project", "m.h5", "--dim", "2", "a.xtc", "-oslow.h5"]).inputs == ["a.xtc"]


def test_hdf5_is_not_written_under_the_name_of_another_format(tmp_path, capsys):
    np.save(tmp_path / "x.npy", x := np.random.default_rng(0).normal(size=(200, 2)))
    assert main(["fit", str(tmp_path / "x.npy"), "--lag", "1", "-o", str(tmp_path / "model.json")]) == 1
    assert "would hold HDF5, not .json" in capsys.readouterr().err
    with pytest.raises(ks.InputError, match=r"HDF5, not \.xvg"):
        ks.project(ks.fit(x, 1), x, out=tmp_path / "slow.xvg")
    assert [path.name for path in tmp_path.iterdir()] == ["x.npy"]


def test_argparse_still_lists_its_options():
    parser = build_parser()
    listed = getattr(parser, "_option_string_actions", {})
    assert "--version" in listed, "argparse has moved _option_string_actions, which cli/mistakes.py reads"
    assert listed["--version"].nargs == 0
