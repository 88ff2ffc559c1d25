import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from koopstream.molecules.periodic import pair_distances
from tests.features.molecules import BOXES, shortest


def lengths(vectors, box):
    """The minimum-image lengths of (frames, n, 3) vectors in (frames, 3, 3) boxes."""
    xyz = np.concatenate([np.zeros_like(vectors[:, :1]), vectors], axis=1).astype(np.float32)
    pairs = np.array([(0, i + 1) for i in range(vectors.shape[1])], np.uint32)
    return pair_distances(xyz, np.array(box, np.float32), pairs)


def test_every_frame_has_its_own_box():
    boxes = list(BOXES.values())
    vectors = np.random.default_rng(0).uniform(-10, 10, (len(boxes), 500, 3))
    found = lengths(vectors, [np.zeros((3, 3)) if box is None else box for box in boxes])
    assert_allclose(found, [shortest(v, box) for v, box in zip(vectors, boxes, strict=True)], atol=1e-5)


@pytest.mark.parametrize("seed", range(20))
def test_any_basis_of_any_lattice_gives_the_shortest_image(seed):
    rng = np.random.default_rng(seed)
    box = np.diag(rng.uniform(2, 6, 3)) + np.tril(rng.uniform(-1, 1, (3, 3)), -1)
    box = box @ np.linalg.qr(rng.normal(size=(3, 3)))[0]
    sheared = box.copy()
    for _ in range(4):
        i, j = rng.choice(3, 2, replace=False)
        sheared[i] += rng.integers(-2, 3) * sheared[j]
    vectors = rng.uniform(-8, 8, (300, 3))
    assert_allclose(lengths(vectors[None], [sheared])[0], shortest(vectors, box), atol=1e-4)


def test_a_vector_does_not_depend_on_its_company():
    box = BOXES["dodecahedron"]
    vectors = np.random.default_rng(0).uniform(-3, 3, (200, 3))
    assert_array_equal(lengths(vectors[:, None], [box] * 200)[:, 0], lengths(vectors[None], [box])[0])


@pytest.mark.parametrize("name", ["rectangular", "dodecahedron", "octahedron"])
def test_vectors_on_the_faces_of_the_cell(name):
    vectors = (np.indices((5, 5, 5)).reshape(3, -1).T / 2 - 1) @ BOXES[name]
    assert_allclose(lengths(vectors[None], [BOXES[name]])[0], shortest(vectors, BOXES[name]), atol=1e-5)


@pytest.mark.parametrize("tilt", [0, 1.2])
def test_a_zero_box_vector_is_an_open_direction(tilt):
    slab = np.array([[3, 0, 0], [tilt, 3, 0], [0, 0, 0]])
    vectors = np.random.default_rng(0).uniform(-9, 9, (200, 3))
    assert_allclose(
        lengths(vectors[None], [slab])[0], shortest(vectors, slab + np.diag([0, 0, 99])), atol=1e-5
    )


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("place", [(0, 0), (2, 1)])
def test_a_damaged_box_gives_nan(bad, place):
    box = np.diag([3.0, 3, 3])
    box[place] = bad
    assert np.isnan(lengths(np.ones((1, 20, 3)), [box])).all()
