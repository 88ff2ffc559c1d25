"""The variants of the text formats that mdtraj does not write."""

import gzip
import re

import mdtraj
import numpy as np
import pytest

import koopstream as ks
from koopstream.errors import InputError, KoopstreamWarning
from koopstream.molecules.structure import load_structure
from tests.sources.md.systems import N_ATOMS, assert_holds, distances, peptide, save, scan, topology
from tests.sources.stored_arrays import frames_of, read_as_one_task

ROUNDED = 3e-3  # nm


def write(path, frames):
    path.write_text("".join(frames))
    return path


def pdb_frame(frame, opening="", closing="ENDMDL\n"):
    cell = (*10 * frame.unitcell_lengths[0], *frame.unitcell_angles[0])
    lines = [f"TITLE     Protein t= {frame.time[0]:9.5f} step= 0\n"]
    lines.append("CRYST1{:9.3f}{:9.3f}{:9.3f}{:7.2f}{:7.2f}{:7.2f} P 1\n".format(*cell))
    return "".join(lines) + opening + pdb_atoms(frame) + closing


def pdb_atoms(frame):
    return "".join(
        f"ATOM  {atom.index + 1:5}  {atom.name:3} ALA A{atom.residue.resSeq:4}    {x:8.3f}{y:8.3f}{z:8.3f}\n"
        for atom, (x, y, z) in zip(topology().atoms, 10 * frame.xyz[0], strict=True)
    )


@pytest.mark.parametrize(("opening", "closing"), [("MODEL 1\n", "TER\nENDMDL\n"), ("", "END\n")])
def test_pdb_frames_have_their_own_box_and_time(tmp_path, opening, closing):
    path = write(tmp_path / "run.pdb", [pdb_frame(frame, opening, closing) for frame in peptide()])
    assert assert_holds(path, peptide(), ROUNDED).dt == 0.2


def test_pdb_with_unclosed_models_and_a_placeholder_box(tmp_path):
    box = "CRYST1    1.000    1.000    1.000  90.00  90.00  90.00 P 1           1\n"
    path = write(tmp_path / "run.pdb", [box, *("MODEL\n" + pdb_atoms(frame) for frame in peptide())])
    assert_holds(path, mdtraj.Trajectory(peptide().xyz, topology()), ROUNDED)


def test_pdb_atom_with_alternate_locations_counts_once(tmp_path):
    frames = [
        re.sub(
            r"(ATOM      3  CB ) (ALA.{10})(.*\n)",
            r"\1A\2\3\1B\2   9.000   9.000   9.000\n",
            pdb_frame(frame),
        )
        for frame in peptide()
    ]
    assert "BALA" in frames[0]
    assert_holds(write(tmp_path / "run.pdb", frames), peptide(), ROUNDED, top=None)


@pytest.mark.parametrize("suffix", ["pdb", "gro", "xyz", "lammpstrj", "mdcrd"])
def test_windows_line_ends_blank_last_lines_and_gzip(tmp_path, suffix):
    path = save(peptide(angles=(90, 90, 90)), tmp_path / f"run.{suffix}")
    content = path.read_bytes().replace(b"\n", b"\r\n") + b"\r\n \r\n"
    (tmp_path / f"run.{suffix}.gz").write_bytes(gzip.compress(content[:999]) + gzip.compress(content[999:]))
    np.testing.assert_array_equal(frames_of(scan(f"{path}.gz")), frames_of(scan(path)))


@pytest.mark.parametrize("suffix", ["gro", "xyz", "lammpstrj"])
def test_frame_with_other_atoms_is_refused(tmp_path, suffix):
    texts = [
        save(part, tmp_path / f"run.{suffix}").read_text()
        for part in (peptide(2).atom_slice(range(9)), peptide())
    ]
    with pytest.raises(InputError, match="frame 24: it has 9 atoms, and frame 0 has 20"):
        scan(write(tmp_path / f"run.{suffix}", texts[::-1]))


def test_gro_of_higher_precision(tmp_path):
    peptide().save_gro(str(tmp_path / "run.gro"), precision=6)
    assert_holds(tmp_path / "run.gro", peptide(), atol=5e-5)


def lammps_frame(frame, step, style, boundary="pp pp pp"):
    """With the atoms shuffled, and a box whose corner is not the origin."""
    box, corner = 10 * frame.unitcell_vectors[0].astype(float), np.array([-3.0, 1.0, 2.0])
    (_, _, _), (xy, _, _), (xz, yz, _) = box
    low = corner + np.array([min(0, xy, xz, xy + xz), min(0, yz), 0])
    high = corner + box.diagonal() + [max(0, xy, xz, xy + xz), max(0, yz), 0]
    xyz = 10 * frame.xyz[0]
    xyz = (xyz - corner) @ np.linalg.inv(box) if "s" in style else xyz
    lines = [
        "ITEM: TIMESTEP",
        step,
        "ITEM: NUMBER OF ATOMS",
        N_ATOMS,
        f"ITEM: BOX BOUNDS xy xz yz {boundary}",
    ]
    lines += [" ".join(map(str, row)) for row in zip(low, high, (xy, xz, yz), strict=True)]
    lines.append(f"ITEM: ATOMS x{style} y{style} z{style} id")
    shuffled = np.random.default_rng(step).permutation(N_ATOMS)
    lines += [" ".join(map(str, [*xyz[atom], atom + 1])) for atom in shuffled]
    return "".join(f"{line}\n" for line in lines)


@pytest.mark.parametrize("style", ["", "u", "s", "su"])
def test_lammps_positions_in_any_style_and_order(tmp_path, style):
    frames = [lammps_frame(frame, 100 * i, style) for i, frame in enumerate(peptide())]
    assert_holds(write(tmp_path / "run.lammpstrj", frames), peptide())


def test_lammps_walls_are_not_periodic(tmp_path):
    frames = [lammps_frame(frame, i, "s", "ff ss mm") for i, frame in enumerate(peptide())]
    assert_holds(write(tmp_path / "run.lammpstrj", frames), mdtraj.Trajectory(peptide().xyz, topology()))


def test_lammps_step_that_is_dumped_twice_counts_once(tmp_path):
    frames = [lammps_frame(peptide()[i], 100 * i, "") for i in (0, 1, 2, 2, 3)]
    with pytest.warns(KoopstreamWarning, match="counts once"):
        assert assert_holds(write(tmp_path / "run.lammpstrj", frames), peptide()[:4]).dt is None


def test_extended_xyz_has_a_box(tmp_path):
    frames = [
        f'{N_ATOMS}\nLattice="{" ".join(map(str, 10 * frame.unitcell_vectors.ravel()))}"\n'
        + "".join(f"C {x} {y} {z} 0.5\n" for x, y, z in 10 * frame.xyz[0])
        for frame in peptide()
    ]
    assert_holds(write(tmp_path / "run.xyz", frames), peptide())


@pytest.mark.parametrize("periodic", [True, False])
def test_tinker_archive(tmp_path, periodic):
    frames = [
        f"{N_ATOMS} peptide\n"
        + periodic * (" ".join(map(str, [*10 * frame.unitcell_lengths[0], *frame.unitcell_angles[0]])) + "\n")
        + "".join(f"{i + 1} C {x} {y} {z} 1\n" for i, (x, y, z) in enumerate(10 * frame.xyz[0]))
        for frame in peptide()
    ]
    path = write(tmp_path / "run.arc", frames)
    assert_holds(path, mdtraj.load(str(path)), top=None)


def test_overlapping_blocks_of_a_gzipped_file_inflate_it_about_once(tmp_path, bytes_read):
    trajectory = mdtraj.Trajectory(peptide(500).xyz, topology())
    content = save(trajectory, tmp_path / "run.xyz").read_bytes() * 16
    (tmp_path / "run.xyz.gz").write_bytes(gzip.compress(content, 1))
    found = scan(tmp_path / "run.xyz.gz")
    frames = frames_of(found)
    np.testing.assert_allclose(frames[-500:], distances(trajectory), atol=ROUNDED)
    bytes_read.clear()
    read_as_one_task(found, 500, 100)
    assert 0 < sum(bytes_read) < 3 * (tmp_path / "run.xyz.gz").stat().st_size


@pytest.mark.parametrize("n_frames", [1, 3])
@pytest.mark.parametrize("suffix", ["gro", "xyz"])
def test_a_whole_file_needs_no_last_line_break(tmp_path, suffix, n_frames):
    atoms = "    1SOL     OW    1   0.100   1.000   1.000\n    1SOL    HW1    2   0.200   1.000   1.000\n"
    gro = f"t\n2\n{atoms}  10.00000  10.00000  10.00000\n"
    (tmp_path / "top.gro").write_text(gro)
    frame = gro if suffix == "gro" else "2\nt\nO 1.000 1.000 1.000\nH 1.000 1.000 2.000\n"
    path, options = tmp_path / f"run.{suffix}", {"top": tmp_path / "top.gro", "features": "distances:all"}
    path.write_text((n_frames * frame)[:-1], "utf-8-sig")
    np.testing.assert_allclose(ks.source(path, **options).read(0), n_frames * [[0.1]], rtol=1e-5)
    path.write_text(((n_frames + 1) * frame)[:-2])
    with pytest.warns(ks.KoopstreamWarning, match="cut"):
        assert ks.source(path, **options).lengths == (n_frames,)


def spoiled_pdb(path, old, new):
    """The peptide, with a change in the line of the fifth atom of each frame."""
    frames = [pdb_frame(frame).encode().splitlines(keepends=True) for frame in peptide()]
    for lines in frames:
        lines[6] = lines[6].replace(old, new)
    path.write_bytes(b"".join(line for lines in frames for line in lines))
    return path


@pytest.mark.parametrize(
    ("old", "new"),
    [(b" ", "\u00a0".encode()), (b" ", b"\xa0"), (b"ATOM", b"\x1b[01;31m\x1b[KATOM\x1b[m\x1b[K")],
)
def test_pdb_atom_copied_from_a_terminal_or_a_page_is_kept(tmp_path, old, new):
    path = spoiled_pdb(tmp_path / "run.pdb", old, new)
    assert_holds(path, peptide(), ROUNDED)
    np.testing.assert_allclose(load_structure(path).xyz, peptide().xyz[0], atol=1e-4)


@pytest.mark.parametrize("start", [b" ATOM ", b"ATOM\t", b"atom  ", b"ATOM 1"])
def test_pdb_atom_out_of_its_columns_is_refused(tmp_path, start):
    path = spoiled_pdb(tmp_path / "run.pdb", b"ATOM  ", start)
    for read in scan, load_structure:
        with pytest.raises(InputError, match="run.pdb .*must begin with 'ATOM  '"):
            read(path)


def test_topology_that_is_not_utf8_shows_the_line(tmp_path):
    path = spoiled_pdb(tmp_path / "run.pdb", b"ALA", b"\xc5LA")
    assert_holds(path, peptide(), ROUNDED)
    with pytest.raises(InputError, match="run.pdb has .* nor UTF-8, in the line 'ATOM      5 .* save the"):
        load_structure(path)
