import pytest

from koopstream import features
from koopstream.errors import InputError
from koopstream.features.specs import FORMS, parse


@pytest.mark.parametrize(
    ("spec", "expected"),
    [
        ("backbone-torsions", features.backbone_torsions()),
        ("Sidechain_Torsions: resid 1 to 5", features.sidechain_torsions("resid 1 to 5")),
        ("distances:name CA", features.distances("name CA")),
        ("distances:name == CA", features.distances("name == CA")),
        ("distances:name =~ 'C.*'", features.distances("name =~ 'C.*'")),
        ("inverse-distances:0-4, 2-10", features.inverse_distances([[0, 4], [2, 10]])),
        ("residue-distances:protein:resname LIG", features.residue_distances("protein", "resname LIG")),
        ("contacts:protein:cutoff=0.5", features.contacts("protein", "protein", cutoff=0.5)),
        ("contacts:protein:resname LIG:.5", features.contacts("protein", "resname LIG", cutoff=0.5)),
        ("distances:0,4,8", features.distances([0, 4, 8])),
        ("angles:0-1-2", features.angles([0, 1, 2])),
        ("dihedrals:0-1-2-3,4-5-6-7", features.dihedrals([[0, 1, 2, 3], [4, 5, 6, 7]])),
        ("positions:name CA:reference=a.pdb", features.positions("name CA", reference="a.pdb")),
        ("rmsd:a.pdb:backbone", features.rmsd("a.pdb", "backbone")),
        ("function:mine.py:f:selection=protein", features.function("mine.py:f", selection="protein")),
        ("mine.py:f", features.function("mine.py:f")),
        ("mdtraj.geometry:compute_rg", features.function("mdtraj.geometry:compute_rg")),
    ],
)
def test_forms(spec, expected):
    assert parse(spec) == expected


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("", "not known"),
        ("torsions", "not known.*backbone-torsions"),
        ("distance:name CA", "not known.*distances:SELECTION"),
        ("distances", "Write distances:SELECTION.* or distances:I-J.*:periodic="),
        ("contacts:protein:cutoff=near", "Write contacts:A"),
        ("contacts:protein:radius=1", "Write contacts:A"),
        ("distances:5", "Write distances:"),
        ("rmsd:a.pdb", "Write rmsd:FILE:SELECTION"),
        ("angles:0-1", "rows of 3"),
        ("function:mine.py", "FILE.py:NAME"),
    ],
)
def test_mistakes_show_the_form(spec, message):
    with pytest.raises(InputError, match=message):
        parse(spec)


def test_every_feature_has_a_form():
    kinds = {form.split("[")[0].split(":")[0].replace("-", "_") for form in FORMS}
    assert kinds == set(features.__all__) - {"Feature"}
