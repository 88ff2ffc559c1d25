import gzip

import pytest
from numpy.testing import assert_allclose

from koopstream.errors import InputError
from koopstream.molecules.structure import load_structure
from tests.features.molecules import BOXES, molecule, scattered

FRAMES = scattered(molecule("ALA SER", "LIG", frames=3), BOXES["dodecahedron"])

PSF = """PSF

       1 !NTITLE
 REMARKS two atoms

       2 !NATOM
       1 A    1    ALA  N    NH1   -0.470000       14.0070           0
       2 A    1    ALA  CA   CT1    0.070000       12.0110           0

       1 !NBOND: bonds
       1       2

"""


@pytest.mark.parametrize("name", ["top.pdb", "TOP.PDB", "tôp.gro", "top.GRO.GZ", "top.pdb.gz", "top.H5"])
def test_files_give_their_first_frame_quietly(name, tmp_path, capfd):
    plain = tmp_path / f"plain.{name.lower().split('.')[1]}"
    FRAMES.save(str(plain))
    content = plain.read_bytes()
    (tmp_path / name).write_bytes(gzip.compress(content) if name.lower().endswith(".gz") else content)
    capfd.readouterr()
    structure = load_structure(tmp_path / name)
    assert [atom.name for atom in structure.topology.atoms] == [atom.name for atom in FRAMES.top.atoms]
    assert structure.topology.n_residues == 3
    assert_allclose(structure.xyz, FRAMES.xyz[0], atol=1e-3)
    assert_allclose(structure.box, BOXES["dodecahedron"], atol=1e-3)
    assert structure.name == str(tmp_path / name)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", ["top.pdb", "top.h5"])
def test_bonds_stored_after_later_frames_are_kept(name, tmp_path):
    frames = molecule("LIG")
    frames.top.add_bond(frames.top.atom(0), frames.top.atom(3))
    frames.save(str(tmp_path / name))
    assert [(a.index, b.index) for a, b in load_structure(tmp_path / name).topology.bonds] == [(0, 3)]


def test_topologies_without_coordinates(tmp_path):
    (tmp_path / "top.PSF").write_text(PSF)
    for top, n_atoms in [(tmp_path / "top.PSF", 2), (FRAMES.topology, 17)]:
        structure = load_structure(top)
        assert (structure.topology.n_atoms, structure.xyz, structure.box) == (n_atoms, None, None)


@pytest.mark.parametrize("suffix", [".pdb", ".gro", ".psf", ".prmtop", ".h5", ".mol2", ".cif", ".pdb.gz"])
@pytest.mark.parametrize("content", ["", "not a\ntopology\n"])
def test_damaged_files_are_named(suffix, content, tmp_path, capfd):
    (tmp_path / f"bad{suffix}").write_text(content)
    with pytest.raises(InputError, match=f"bad{suffix}"):
        load_structure(tmp_path / f"bad{suffix}")
    assert capfd.readouterr().out == ""


def test_other_things_are_refused(tmp_path):
    (tmp_path / "run.mdp").touch()
    for top, message in [(tmp_path / "run.mdp", "one of .pdb"), (tmp_path / "a.pdb", "no such"), (3, "int")]:
        with pytest.raises(InputError, match=message):
            load_structure(top)
