"""The variants of the binary formats that mdtraj does not write."""

import struct

import h5py
import mdtraj
import numpy as np
import pytest
from scipy.io import netcdf_file

import koopstream as ks
from koopstream.errors import InputError, KoopstreamWarning
from tests.sources.md.systems import N_ATOMS, assert_holds, peptide, scan, start_time, topology
from tests.sources.stored_arrays import frames_of


def write_dcd(path, trajectory, *, marker="<i4", cell="cosines", free=None, extra=None):
    order = marker[0]

    def record(content):
        length = np.array(len(content), marker).tobytes()
        return length + content + length

    control = np.zeros(20, order + "i4")  # The count of frames stays 0, as after a crash.
    control[[8, 10, 19]] = (
        0 if free is None else N_ATOMS - len(free),
        cell is not None,
        36 * (cell is not None),
    )
    if extra:
        control[extra] = 1
    records = [b"CORD" + control.tobytes(), struct.pack(order + "i80s", 1, b"title")]
    records.append(struct.pack(order + "i", N_ATOMS))
    if free is not None:
        records.append((free + 1).astype(order + "i4").tobytes())
    for number, frame in enumerate(trajectory):
        if cell == "matrix":
            records.append(
                (10 * frame.unitcell_vectors[0][np.tril_indices(3)]).astype(order + "f8").tobytes()
            )
        elif cell:
            (a, b, c), angles = 10 * frame.unitcell_lengths[0], frame.unitcell_angles[0]
            alpha, beta, gamma = np.cos(np.radians(angles)) if cell == "cosines" else angles
            records.append(struct.pack(order + "6d", a, gamma, b, beta, alpha, c))
        axes = 10 * frame.xyz[0, free if number and free is not None else slice(None)].T
        records += [axis.astype(order + "f4").tobytes() for axis in [*axes, *axes[: bool(extra)]]]
    path.write_bytes(b"".join(map(record, records)))
    return path


@pytest.mark.parametrize("marker", ["<i4", ">i4", "<i8", ">i8"])
@pytest.mark.parametrize("cell", ["cosines", "degrees", None])
def test_dcd_byte_orders_and_cells(tmp_path, marker, cell):
    trajectory = peptide() if cell else mdtraj.Trajectory(peptide().xyz, topology())
    assert_holds(write_dcd(tmp_path / "run.dcd", trajectory, marker=marker, cell=cell), trajectory)


@pytest.mark.parametrize("flag", [11, 12], ids=["fourth axis", "charges"])
def test_dcd_with_a_fourth_record(tmp_path, flag):
    assert_holds(write_dcd(tmp_path / "run.dcd", peptide(), extra=flag), peptide())


def test_dcd_with_fixed_atoms(tmp_path):
    trajectory, free = peptide(), np.array([0, 3, 4, 12, 17])
    fixed = np.setdiff1d(range(N_ATOMS), free)
    trajectory.xyz[:, fixed] = trajectory.xyz[0, fixed]
    assert_holds(write_dcd(tmp_path / "run.dcd", trajectory, free=free), trajectory)


def test_dcd_with_charmms_symmetric_box(tmp_path):
    """The box is the usual one turned, so distances stay as they were if the atoms turn with it."""
    trajectory = peptide(angles=(109.47, 109.47, 109.47))
    left, stretch, right = np.linalg.svd(trajectory.unitcell_vectors.astype(float))
    symmetric = left * stretch[:, None] @ left.mT

    class Frame:
        def __init__(self, i):
            self.xyz = (trajectory.xyz[i] @ (left[i] @ right[i]).T)[None]
            self.unitcell_vectors = symmetric[[i]]

    frames = map(Frame, range(len(trajectory)))
    assert_holds(write_dcd(tmp_path / "run.dcd", frames, cell="matrix"), trajectory)


def trr_frame(frame, real, blocks):
    """One frame with some of box, x, v and f."""
    contents = {"box": frame.unitcell_vectors, "x": frame.xyz, "v": -frame.xyz, "f": 9 * frame.xyz}
    data = {name: values.astype(real).tobytes() * (name in blocks) for name, values in contents.items()}
    box, x, v, f = map(len, data.values())
    header = struct.pack(
        ">3i12s13i", 1993, 13, 12, b"GMX_trn_file", 0, 0, box, 0, 0, 0, 0, x, v, f, N_ATOMS, 0, 0
    )
    return header + np.array([frame.time[0], 0], real).tobytes() + b"".join(data.values())


@pytest.mark.parametrize("real", [">f4", ">f8"])
def test_trr_frames_without_positions_do_not_count(tmp_path, real):
    blocks = [("box", "x", "v", "f"), ("box", "v"), ("box", "x"), ("f",)] * 6
    path = tmp_path / "run.trr"
    path.write_bytes(
        b"".join(trr_frame(*frame) for frame in zip(peptide(), [real] * 24, blocks, strict=True))
    )
    assert assert_holds(path, peptide()[::2]).dt == 0.4


def test_trr_of_velocities_alone_is_refused(tmp_path):
    path = tmp_path / "run.trr"
    path.write_bytes(b"".join(trr_frame(frame, ">f4", ("box", "v")) for frame in peptide()))
    with pytest.raises(InputError, match="run.trr.*only velocities"):
        scan(path)


def fill_netcdf(dataset, trajectory):
    """Amber's variables, with the time in steps of 2 fs as LAMMPS writes it."""
    for name, length in {"frame": None, "atom": N_ATOMS, "spatial": 3}.items():
        dataset.createDimension(name, length)
    for name, kind, dimensions, unit, values in [
        ("time", "i", (), "femtosecond", np.rint(trajectory.time * 500)),
        ("velocities", "f", ("atom", "spatial"), "angstrom/picosecond", trajectory.xyz),
        ("coordinates", "f", ("atom", "spatial"), "Angstrom", 10 * trajectory.xyz),
        ("cell_lengths", "d", ("spatial",), "nanometer", trajectory.unitcell_lengths),
        ("cell_angles", "d", ("spatial",), "degree", trajectory.unitcell_angles),
    ]:
        variable = dataset.createVariable(name, kind, ("frame", *dimensions))
        variable.units = unit
        variable[:] = values
    dataset.variables["time"].scale_factor = 2.0


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA", "NETCDF4"])
def test_netcdf_versions_and_units(tmp_path, kind):
    with pytest.importorskip("netCDF4").Dataset(tmp_path / "run.nc", "w", format=kind) as dataset:
        fill_netcdf(dataset, peptide())
    found = assert_holds(tmp_path / "run.nc", peptide())
    assert (found.dt, start_time(found)) == (0.2, 10)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda variable: setattr(variable, "units", "bohr"), "coordinates in 'bohr'"),
        (lambda variable: variable[7].fill(9.96921e36), "damaged at frame 7"),
    ],
    ids=["unknown unit", "frame never written"],
)
def test_netcdf_that_cannot_be_trusted(tmp_path, change, message):
    with netcdf_file(tmp_path / "run.nc", "w") as dataset:
        fill_netcdf(dataset, peptide())
        change(dataset.variables["coordinates"])
    with pytest.raises(InputError, match=message):
        frames_of(scan(tmp_path / "run.nc"))


def write_h5(path, written_frames=slice(None)):
    trajectory = peptide()
    with h5py.File(path, "w") as h5:
        h5.attrs["conventions"] = "Pande"
        h5.create_dataset(
            "coordinates", trajectory.xyz.shape, "f4", chunks=(4, N_ATOMS, 3), compression="gzip"
        )
        h5["coordinates"][written_frames] = trajectory.xyz[written_frames]
        h5["cell_lengths"], h5["cell_angles"] = trajectory.unitcell_lengths, trajectory.unitcell_angles
    return path


def test_h5_with_unwritten_chunks_is_refused(tmp_path):
    with pytest.raises(InputError, match="run.h5 is damaged at frame 8.*never written"):
        frames_of(scan(write_h5(tmp_path / "run.h5", slice(8))))


def test_h5_with_a_broken_chunk_is_refused(tmp_path):
    path = write_h5(tmp_path / "run.h5")
    with h5py.File(path, "r+") as h5:
        h5["coordinates"].id.write_direct_chunk((8, 0, 0), b"not deflated")
    with pytest.raises(InputError, match="run.h5 is damaged"):
        frames_of(scan(path))


def test_h5_whose_last_frame_lacks_its_time(tmp_path):
    path = write_h5(tmp_path / "run.h5")
    with h5py.File(path, "r+") as h5:
        h5["time"] = peptide().time[:-1]
    with pytest.warns(KoopstreamWarning, match="cut short"):
        assert_holds(path, peptide()[:-1])


def test_h5_without_a_topology_needs_one(tmp_path):
    with pytest.raises(InputError, match="Give a topology"):
        scan(write_h5(tmp_path / "run.h5"), top=None)


def test_h5_trajectories_are_told_from_feature_stores(tmp_path):
    with h5py.File(tmp_path / "features.h5", "w") as h5:
        h5["coordinates"] = np.ones((5, 100, 3))
    assert scan(write_h5(tmp_path / "run.h5")).lengths == (24,)
    assert ks.source(tmp_path / "features.h5", datasets="coordinates").lengths == (100,) * 5
    (tmp_path / "text.h5").write_text("no HDF5")
    with pytest.raises(InputError, match="text.h5 is not an HDF5 file"):
        ks.source(tmp_path / "text.h5")


def with_header(path, first_step, steps_per_frame, time_step):
    """A DCD file with these numbers in its header. The time step is in CHARMM's unit of 48.88821 fs."""
    content = bytearray(path.read_bytes())
    content[12:20], content[44:48] = (
        struct.pack("<ii", first_step, steps_per_frame),
        struct.pack("<f", time_step),
    )
    path.write_bytes(content)
    return path


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ((5000, 1000, 2 / 48.88821), (2.0, 10.0)),
        ((0, 2500, 4 / 48.88821), (10.0, None)),
        ((0, 1, 1e5 / 48.88821), (100.0, None)),
        ((0, 1, 1.0), (None, None)),
        ((0, 1, 1e3 / 48.88821), (None, None)),
        ((250, 250, 2.0), (None, None)),
        ((0, 0, np.nan), (None, None)),
    ],
    ids=["NAMD", "no first step", "MDAnalysis", "mdtraj", "MDAnalysis's default", "LAMMPS", "junk"],
)
def test_dcd_spacing_is_used_unless_it_is_a_placeholder(tmp_path, header, expected):
    found = scan(with_header(write_dcd(tmp_path / "run.dcd", peptide()), *header))
    assert (found.dt, start_time(found)) == expected


def test_dcd_parts_are_joined_by_their_headers(tmp_path):
    def part(name, frames, first_step):
        return with_header(write_dcd(tmp_path / name, peptide()[frames]), first_step, 100, 2 / 48.88821)

    first = part("a.dcd", slice(12), 100)
    for later in part("b.dcd", slice(9, 24), 1000), part("c.dcd", slice(12, 24), 100):
        assert assert_holds(ks.parts(first, later), peptide()).dt == 0.2
    with pytest.raises(InputError, match="gap"):
        scan(ks.parts(first, part("d.dcd", slice(15, 24), 1600)))


def test_dcd_whose_title_has_a_wrong_length(tmp_path):
    content = bytearray(write_dcd(path := tmp_path / "run.dcd", peptide()).read_bytes())
    content[92:96] = content[180:184] = struct.pack("<i", 4)
    path.write_bytes(content)
    assert_holds(path, peptide())
