"""Anisotropic elasticity and conduction against closed forms."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from textbook import PAIRS, hooke

import scanfem as sf
from scanfem.cli.main import main

slow = pytest.mark.slow
BOTH_METHODS = pytest.mark.parametrize("method", [{"cell_size": 2}, {"method": "voxel"}], ids=str)
FIBROUS = np.diag([9000.0, 2000, 1500, 400, 700, 900])
FIBROUS[:3, :3] += [[0, 600, 500], [600, 0, 700], [500, 700, 0]]
CONDUCTOR = np.diag([10.0, 2, 1])
TURNS = Rotation.from_rotvec([[0.3, -0.7, 0.5], [1.2, 0.4, -2.0]]).as_matrix()
I, J = np.transpose(PAIRS)  # noqa: E741
ROWS = np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2]])


def turned(tensor, r):
    if len(tensor) == 3:
        return r @ tensor @ r.T
    full = np.einsum(
        "ia,jb,kc,ld,abcd->ijkl", r, r, r, r, tensor[ROWS[:, :, None, None], ROWS], optimize=True
    )
    return full[I, J][:, I, J]


def laminate(tensors):
    """Of equal layers along z: what is continuous across them is averaged (Backus)."""
    across = np.isin(range(6), (2, 3, 4)) if len(tensors[0]) == 6 else np.arange(3) == 2

    def exchanged(c):
        """The map from (strain along, stress across) to (stress along, strain across); or back."""
        return np.where(across[:, None], np.eye(len(c)), c) @ np.linalg.inv(
            np.where(across[:, None], c, np.eye(len(c)))
        )

    return exchanged(np.mean([exchanged(each) for each in tensors], axis=0))


def block(shape=(8, 4, 4)):
    return sf.segment(sf.Scan(np.ones(shape, bool), 1))


@slow
@BOTH_METHODS
def test_a_turned_block(method):
    material, expected = (
        sf.Material(stiffness=FIBROUS, orientation=TURNS[0]),
        turned(FIBROUS, TURNS[0]),
    )
    for bc in ("periodic", "kubc"):
        found = sf.homogenize(block(), material, bc, **method).stiffness_tensor
        np.testing.assert_allclose(found, expected, atol=0.1)
    result = sf.simulate(block(), material, sf.StandardTest("uniaxial"), **method)
    compliance = np.linalg.inv(expected)
    assert result.apparent_modulus == pytest.approx(1 / compliance[2, 2], rel=1e-3)
    np.testing.assert_allclose(
        result.strain([1, 2, 3]), -0.01 * compliance[2] / compliance[2, 2], atol=2e-5
    )
    assert "orthotropic along" in " ".join(sf.homogenize(block(), material, **method).warnings)


@slow
@BOTH_METHODS
@pytest.mark.parametrize("tensor", [FIBROUS, CONDUCTOR], ids=["elasticity", "conduction"])
@pytest.mark.parametrize("given_as", ["voxels", "labels", "beside an isotropic phase"])
def test_layers_of_two_orientations(tensor, given_as, method, tmp_path):
    name, physics = (
        ("stiffness", "elasticity") if len(tensor) == 6 else ("conductivity", "conduction")
    )
    layers = np.broadcast_to((np.arange(8) >= 3)[:, None, None] * 1, (8, 4, 4))
    tensors = [turned(tensor, turn) for turn in TURNS]
    solid = sf.segment(sf.Scan((layers + 1).astype(np.uint8), 1))
    material = {n + 1: sf.Material(**{name: tensor}, orientation=TURNS[n]) for n in (0, 1)}
    if given_as == "voxels":
        solid, material = block(), sf.Material(**{name: tensor}, orientation=TURNS[layers])
    elif given_as != "labels":
        material[2], tensors[1] = (
            (sf.Material(500), hooke(500, 0.3)) if len(tensor) == 6 else (30, 30 * np.eye(3))
        )
    sf.homogenize(solid, material, "periodic", physics, tolerance=1e-5, **method).save(
        tmp_path, pictures=False
    )
    result, expected = sf.load(tmp_path), laminate([tensors[n] for n in layers[:, 0, 0]])
    np.testing.assert_allclose(
        getattr(result, f"{name}_tensor"), expected, atol=1e-4 * expected.max()
    )
    field, unit = ("stress_zz", 0.01) if len(tensor) == 6 else ("flux_z", 1)
    np.testing.assert_allclose(
        result.evaluate(field, [[1, 1, 1], [2, 1, 6]]), unit * expected[2, 2], rtol=1e-3
    )


@slow
@pytest.mark.parametrize("method", [{}, {"cell_size": 4}, {"method": "voxel"}], ids=str)
def test_an_orientation_that_turns_from_voxel_to_voxel(method):
    turns = Rotation.from_rotvec(np.outer(np.arange(48), [0, np.pi / 48, 0])).as_matrix()
    material = sf.Material(
        stiffness=FIBROUS, orientation=np.broadcast_to(turns[:, None, None], (48, 4, 4, 3, 3))
    )
    result = sf.homogenize(block((48, 4, 4)), material, "periodic", **method)
    errors = (
        result.stiffness_tensor.diagonal()
        / laminate([turned(FIBROUS, r) for r in turns]).diagonal()
        - 1
    )
    assert abs(errors).max() <= (result.tensor_error or 1e-4)
    assert "cell_size" in method or abs(errors).max() < 0.01


@slow
@pytest.mark.parametrize("grains", [4, 40])
def test_a_refined_polycrystal_lies_between_its_bounds(grains):
    seeds = np.random.default_rng(0).uniform(0, 6, (grains, 3))
    nearest = ((np.stack(np.indices((6, 6, 6)), -1)[..., None, :] - seeds) ** 2).sum(-1).argmin(-1)
    turns = Rotation.random(grains, 2).as_matrix()
    material = sf.Material(conductivity=CONDUCTOR, orientation=turns[nearest])
    result = sf.homogenize(
        block((6, 6, 6)),
        material,
        "periodic",
        "conduction",
        accuracy="2%",
        max_memory="1GB" if grains < 32 else "400MB",  # or many grains are refined for minutes
    )
    tensors = np.array([turned(CONDUCTOR, turns[n]) for n in nearest.ravel()])
    reuss, found = np.linalg.inv(np.linalg.inv(tensors).mean(axis=0)), result.conductivity_tensor
    assert len(result.refinements) > 1
    assert (reuss.diagonal() < found.diagonal()).all() and found.trace() < CONDUCTOR.trace()


@slow
def test_a_weak_support_holds_an_anisotropic_solid():
    """It moves a slanted face as the uniform strain of a pull does."""
    bar = sf.immerse(sf.Shape(lambda p: 7.3 - p[:, 2]), (0, 0, 0), (4, 4, 8))
    loads = [
        sf.Load(face="z-", hold="xyz"),
        sf.Load(name="top", face="immersed", move=(0, 0, 0.073)),
    ]
    sides = [sf.Load(face=axis + side, hold=axis) for axis in "xy" for side in "-+"]
    material = sf.Material(stiffness=FIBROUS, orientation=[[0, 0, 1], [1, 0, 0], [0, 1, 0]])
    result = sf.simulate(
        bar, material, [loads[1], sf.Load(face="z-", hold="z"), *sides], cell_size=2
    )
    assert result.regions["top"]["force"][2] == pytest.approx(0.16 * FIBROUS[1, 1], rel=1e-3)


@slow
def test_from_a_settings_file_with_a_crop(tmp_path):
    labels = np.ones((10, 4, 4), np.uint8)
    labels[:, :, 2:], turns = 2, np.zeros((10, 4, 4, 3, 3))
    turns[2:, :, :2] = [[0, 0, 1], [0, 1, 0], [-1, 0, 0]]  # the rest is not read
    np.save(tmp_path / "scan.npy", labels)
    np.save(tmp_path / "turns.npy", turns)
    (tmp_path / "job.toml").write_text(
        'voxel_size = 1\ncrop = "z=2:"\n'
        '[[phase]]\nlabel = 2\nyoungs_modulus = "1GPa"\npoisson_ratio = 0\n'
        f"[[phase]]\nlabel = 1\nstiffness = {np.diag(FIBROUS.diagonal()).tolist()}\n"
        'orientation = "turns.npy"\n'
    )
    for settings, folder in (("job.toml", "a"), ("a/result.json", "b")):
        files = "--settings", str(tmp_path / settings), "-o", str(tmp_path / folder)
        main(["run", str(tmp_path / "scan.npy"), *files, "--quiet", "--no-pictures"])
        result = sf.load(tmp_path / folder)
        assert result.apparent_modulus == pytest.approx(5000, rel=1e-3)
        assert result.phases["1"]["load_share"] == pytest.approx(0.9, rel=1e-3)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"stiffness": FIBROUS + np.eye(6, k=1)}, "not symmetric"),
        ({"stiffness": FIBROUS - 500 * np.eye(6)}, "not positive definite"),
        ({"stiffness": np.eye(5)}, "6 rows of 6"),
        ({"stiffness": FIBROUS * np.nan}, "Cannot read"),
        ({"conductivity": (1, 0, 1)}, "not positive definite"),
        ({"stiffness": FIBROUS, "orientation": 1.1 * TURNS[0]}, "no rotation"),
        (
            {"stiffness": FIBROUS, "orientation": np.ones((8, 4, 4, 3, 3))},
            "x=0, y=0, z=0 is no rotation",
        ),
        (
            {"stiffness": FIBROUS, "orientation": np.ones((4, 4, 8, 3, 3))},
            r"shape \(8, 4, 4, 3, 3\)",
        ),
        ({"stiffness": FIBROUS, "orientation": "missing.npy"}, "Cannot read the orientation"),
        ({"stiffness": FIBROUS, "youngs_modulus": 5}, "leave out"),
        ({"stiffness": FIBROUS, "yield_stress": 5}, "needs isotropic"),
    ],
)
def test_a_wrong_material_is_refused(keywords, message):
    with pytest.raises(sf.InputError, match=message):
        sf.simulate(block(), sf.Material(**keywords))
