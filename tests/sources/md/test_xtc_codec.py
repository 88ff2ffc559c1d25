"""The XTC index and decoder against mdtraj, on whole, cut and damaged files."""

import os
import struct
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
import pytest
from mdtraj.formats import XTCTrajectoryFile
from numpy.testing import assert_array_equal

from koopstream.errors import InputError
from koopstream.sources.md.xtc import codec as xtc_codec
from koopstream.sources.md.xtc import layout
from koopstream.sources.md.xtc.offsets import index_frames

MUTATIONS = int(os.environ.get("KOOPSTREAM_MUTATIONS", "2000"))


def chain(frames, atoms, step=0.1):
    """A random walk through space, whose steps vary enough to change the run and the width."""
    rng = np.random.default_rng(atoms)
    steps = rng.normal(size=(frames, atoms, 3)) * rng.choice([0.3, 1, 1, 1, 3], size=(frames, atoms, 1))
    return step * steps.cumsum(axis=1)


def water(frames, molecules):
    rng = np.random.default_rng(molecules)
    xyz = rng.uniform(0, 5, (frames, molecules, 1, 3)) + rng.normal(0, 0.04, (frames, molecules, 3, 3))
    return xyz.reshape(frames, -1, 3)


def write(path, xyz):
    count = np.arange(len(xyz))
    box = np.random.default_rng(0).uniform(1, 9, (len(xyz), 3, 3)).astype(np.float32)
    with XTCTrajectoryFile(str(path), "w") as file:
        file.write(np.float32(xyz), time=np.float32(0.2 * count), step=np.int32(100 * count), box=box)
    return path


def overwrite(path, data):
    with open(path, "r+b") as file:  # Emptying a file first makes some file systems wait for the disk.
        file.write(data)
        file.truncate()


def split(path):
    data = path.read_bytes()
    return [data[start:end] for start, end in pairwise(index_frames(path).offsets)]


def patch(path, frame, at, replacement):
    offset = index_frames(path).offsets[frame]
    with open(path, "r+b") as file:
        file.seek(offset + at)
        file.write(replacement)


def with_large_magic(frame):
    return struct.pack(">i", 2023) + frame[4:88] + bytes(4) + frame[88:]


def decode(path, frames=None, atoms=None, index=None):
    index = index or index_frames(path)
    frames = np.arange(len(index.times)) if frames is None else np.array(frames, np.int64)
    atoms = np.arange(index.n_atoms) if atoms is None else np.array(atoms, np.int64)
    with open(path, "rb") as file:
        return xtc_codec.decode(file.fileno(), index.offsets, frames, index.n_atoms, atoms, path.name)


def assert_like_mdtraj(path, original=None):
    with XTCTrajectoryFile(str(original or path)) as file:
        xyz, times, steps, box = file.read()
    index = index_frames(path)
    assert (index.n_atoms, index.cut, index.offsets[-1]) == (xyz.shape[1], False, path.stat().st_size)
    assert_array_equal(index.times, times, strict=True)
    assert_array_equal(index.steps, steps)

    rng = np.random.default_rng(0)
    frames, atoms = np.arange(len(xyz)), np.arange(index.n_atoms)
    for some_frames in (frames, frames[rng.random(len(frames)) < 0.3], frames[-1:]):
        for some_atoms in (atoms, atoms[rng.random(len(atoms)) < 0.2], atoms[: len(atoms) // 10], atoms[-1:]):
            found_xyz, found_box = decode(path, some_frames, some_atoms)
            assert_array_equal(found_xyz.view(np.int32), xyz[some_frames][:, some_atoms].view(np.int32))
            assert_array_equal(found_box, box[some_frames], strict=True)


@pytest.fixture
def run(tmp_path):
    return write(tmp_path / "run.xtc", chain(6, 60))


SYSTEMS = {
    **{f"{atoms} atoms": chain(7, atoms) for atoms in range(1, 13)},
    "water": water(5, 300),
    "solvated": np.concatenate([chain(9, 400), water(9, 3000)], axis=1),
    "frames larger than a read": water(3, 15_000),
    "more frames than a batch": chain(9000, 10),
    "costly atoms first": np.concatenate([chain(4, 900, step=2000), np.zeros((4, 4000, 3))], axis=1),
    "all at one point": np.ones((3, 10, 3)),
    "flat": chain(3, 50) * (1, 1, 0),
    "thin and long": chain(3, 50) * (3000, 0.001, 0.001),
    "far from the origin": chain(3, 50) + np.array([1e6, -1e6, 0]),
    **{
        f"{nm} nm wide": water(3, 40) + nm * water(3, 40).round() / 5
        for nm in (50, 130, 900, 1100, 16e3, 17e3, 1e6)
    },
}


@pytest.mark.parametrize("name", SYSTEMS)
def test_matches_mdtraj_to_the_bit(tmp_path, name):
    assert_like_mdtraj(write(tmp_path / "run.xtc", SYSTEMS[name]))


def test_every_width_of_offset(tmp_path):
    xyz = np.concatenate([chain(2, 200, step) for step in np.geomspace(1e-3, 8e3, 150)])
    xyz[:, 1] = xyz[:, 0] + np.clip(xyz[:, 1] - xyz[:, 0], -800, 800)  # Or the writer overruns its table.
    assert_like_mdtraj(write(tmp_path / "run.xtc", xyz))


@pytest.mark.parametrize("precision", [10, 100, 777.7, 1e4, 1e5, 1e6])
def test_precisions(tmp_path, precision):
    path = write(tmp_path / "run.xtc", water(4, 50) * precision / 1000)
    for frame in range(4):
        patch(path, frame, layout.PRECISION, struct.pack(">f", precision))
    assert_like_mdtraj(path)


@pytest.mark.parametrize("name", ["stateA.xtc", "stateB.xtc", "biased.xtc"])
def test_gromacs_output(alanine, name):
    assert_like_mdtraj(alanine / name)


def test_large_magic_number(run, tmp_path):
    path = tmp_path / "größer.XTC"
    path.write_bytes(b"".join(map(with_large_magic, split(run))))
    assert_like_mdtraj(path, original=run)


def test_threads_share_a_file(tmp_path):
    path = write(tmp_path / "run.xtc", water(64, 500))
    index, atoms = index_frames(path), np.arange(1500)
    with open(path, "rb") as file, ThreadPoolExecutor(4) as pool:
        parts = pool.map(
            lambda frames: xtc_codec.decode(file.fileno(), index.offsets, frames, 1500, atoms, "run.xtc")[0],
            np.split(np.arange(64), 16),
        )
        assert_array_equal(np.concatenate(list(parts)), decode(path)[0])


@pytest.mark.parametrize("atoms", [3, 30])
@pytest.mark.parametrize("zeros", [0, 1000])
def test_a_cut_anywhere_leaves_the_whole_frames(tmp_path, atoms, zeros):
    path = write(tmp_path / "run.xtc", chain(3, atoms))
    data, offsets = path.read_bytes(), index_frames(path).offsets
    for size in range(8, len(data)):
        whole = np.searchsorted(offsets, size, side="right") - 1
        if zeros and offsets[whole + 1] - size < 4:
            continue  # So few zeros cannot be told from padding.
        overwrite(path, data[:size] + bytes(zeros))
        index = index_frames(path)
        assert_array_equal(index.offsets, offsets[: whole + 1])
        assert (len(index.times), index.cut) == (whole, bool(zeros) or size not in offsets)


def test_a_last_frame_that_ends_in_zeros_is_cut(run):
    run.write_bytes(run.read_bytes()[:-40] + bytes(40))
    index = index_frames(run)
    assert (len(index.times), index.cut) == (5, True)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"ATOM      1  N", "not an XTC"),
        (b"\0\0", "not an XTC"),
        (bytes(99), "not an XTC"),
    ],
)
def test_other_files(tmp_path, content, cause):
    (tmp_path / "run.xtc").write_bytes(content)
    with pytest.raises(InputError, match=f"run.xtc .*{cause}"):
        index_frames(tmp_path / "run.xtc")


def test_missing_file(tmp_path):
    with pytest.raises(InputError, match="run.xtc cannot be read: No such file"):
        index_frames(tmp_path / "run.xtc")


def test_changing_atom_count(run, tmp_path):
    run.write_bytes(run.read_bytes() + write(tmp_path / "other.xtc", chain(2, 61)).read_bytes())
    with pytest.raises(InputError, match="run.xtc: frame 6 has 61 atoms, but the frames before it have 60"):
        index_frames(run)


@pytest.mark.parametrize("frame", [0, 3, 4])
@pytest.mark.parametrize("count", [-1, 0, 100, 400, 780, 2**31 - 1])
def test_a_wrong_length_is_not_taken_for_a_cut(run, frame, count):
    patch(run, frame, layout.STREAM_BYTES, struct.pack(">i", count))
    with pytest.raises(InputError, match=f"run.xtc: frame {frame} is damaged"):
        index_frames(run)


@pytest.mark.parametrize("kept", [20, 150])
def test_a_restart_behind_a_cut_frame(run, kept):
    frames = split(run)
    run.write_bytes(b"".join([*frames[:2], frames[2][:kept], *frames[3:]]))
    with pytest.raises(InputError, match=f"frame 2 is damaged.*head -c {len(frames[0] + frames[1])}"):
        index_frames(run)


@pytest.mark.parametrize(
    ("at", "replacement", "cause"),
    [
        (layout.PRECISION, struct.pack(">f", 0), "precision"),
        (layout.PRECISION, struct.pack(">f", np.nan), "precision"),
        (layout.GREATEST, struct.pack(">i", -(10**6)), "bounds are not valid"),
        (layout.OFFSET_BITS, struct.pack(">i", 8), "do not add up"),
        (layout.OFFSET_BITS, struct.pack(">i", 74), "do not add up"),
        (120, bytes(64), "do not add up"),
        (92, b"\xff" * 4, "outside the bounds"),
    ],
)
def test_a_damaged_frame_is_named_and_spares_the_others(run, at, replacement, cause):
    xyz, _ = decode(run)
    patch(run, 2, at, replacement)
    with pytest.raises(InputError, match=f"run.xtc: frame 2 is damaged: .*{cause}"):
        decode(run)
    assert_array_equal(decode(run, frames=[1, 3])[0], xyz[[1, 3]])


def test_lost_blocks_are_noticed_before_the_end_of_the_stream(tmp_path):
    path = write(tmp_path / "run.xtc", np.random.default_rng(0).uniform(0, 5, (2, 3000, 3)))
    patch(path, 0, 92, bytes(4096))
    with pytest.raises(InputError, match="frame 0 is damaged"):
        decode(path, atoms=range(100))


def test_a_file_that_changes_after_indexing(run):
    index = index_frames(run)
    os.truncate(run, index.offsets[4] + 100)
    with pytest.raises(InputError, match="run.xtc: frame 4 is gone"):
        decode(run, index=index)
    write(run, chain(9, 61))
    with pytest.raises(InputError, match="frame 0 is damaged: its header"):
        decode(run, index=index)


def test_a_failing_read_gives_its_reason(run):
    with open(run, "ab") as file, pytest.raises(InputError, match="frame 1 cannot be read: Bad file"):
        xtc_codec.decode(
            file.fileno(), index_frames(run).offsets, np.array([1]), 60, np.array([0]), "run.xtc"
        )


@pytest.mark.parametrize("wrong", [{"frames": [6]}, {"frames": [-1]}, {"atoms": [60]}, {"atoms": [2, 2]}])
def test_indices_are_checked(run, wrong):
    with pytest.raises(InputError, match="Ask for ascending"):
        decode(run, **wrong)


def mutate(data, offsets, rng):
    data = bytearray(data)
    for _ in range(rng.integers(1, 4)):
        at, count = rng.integers(len(data)), rng.integers(1, 65)
        match rng.integers(7):
            case 0 | 1:
                data[at] ^= 1 << rng.integers(8)
            case 2:
                data[at : at + count] = rng.bytes(count)
            case 3:
                data[at : at + count] = bytes([rng.choice([0, 255])]) * count
            case 4:
                data[at + 1 : at + rng.choice([1, count, len(data)])] = rng.bytes(rng.choice([0, count]))
            case _:
                field = rng.choice(offsets[:-1]) + rng.choice([0, 4, *range(52, 96, 4)])
                extreme = rng.choice([0, 1, -1, 2**24, 2**31 - 1, -(2**31)])
                data[field : field + 4] = struct.pack(">i", rng.choice([extreme, rng.integers(80)]))
    return bytes(data)


def test_mutated_files_are_refused_or_stay_within_bounds(tmp_path):
    path, originals = tmp_path / "run.xtc", []
    for xyz in (chain(4, 5), chain(4, 10), chain(4, 99), water(4, 40), chain(4, 40, 99), water(4, 9) * 5e3):
        originals.append((write(path, xyz).read_bytes(), index_frames(path), decode(path)[0]))
    path.write_bytes(b"".join(map(with_large_magic, split(path))))
    originals.append((path.read_bytes(), index_frames(path), decode(path)[0]))

    refused = 0
    for seed in range(MUTATIONS):
        rng = np.random.default_rng(seed)
        data, index, xyz = originals[seed % len(originals)]
        mutant = mutate(data, index.offsets, rng)
        overwrite(path, mutant)
        atoms = np.arange(0, rng.choice([index.n_atoms, index.n_atoms // 2]), rng.integers(1, 4))
        try:
            # The old index lets damage through to the decoder that a new one would have refused.
            found, _ = decode(path, atoms=atoms, index=index if seed % 2 else None)
        except InputError:
            refused += 1
            continue
        for frame, (start, end) in enumerate(pairwise(index.offsets[: len(found) + 1])):
            if mutant[start:end] == data[start:end]:
                assert_array_equal(found[frame], xyz[frame, atoms], err_msg=f"seed {seed}")
            elif index.n_atoms > 9 and mutant[start : start + 84] == data[start : start + 84]:
                assert (found[frame] >= xyz[frame].min(axis=0)).all(), f"seed {seed}"
                assert (found[frame] <= xyz[frame].max(axis=0)).all(), f"seed {seed}"
    assert refused > MUTATIONS / 2
