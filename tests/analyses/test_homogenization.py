import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.transform import Rotation
from shapes import MATERIAL, solid_above_zero, sponge
from textbook import PAIRS, Mesh, hooke

import scanfem as sf
from scanfem.fields.tensors import ElasticProperties

CONDITIONS = ["pmubc", "kubc", "periodic"]
METHODS = ["immersed", "voxel"]
SPONGE = sponge((14, 12, 16), seed=1, blur=1.6) + 0.02


def solid_of(mask, voxel_size=1):
    return sf.segment(sf.Scan(mask, voxel_size))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("bc", CONDITIONS)
def test_a_solid_block_has_the_materials_tensor(bc, method):
    block = solid_of(np.ones((8, 8, 8)))
    result = sf.homogenize(block, MATERIAL, bc=bc, method=method)
    np.testing.assert_allclose(result.stiffness_tensor, hooke(1000, 0.3), atol=1e-6)
    for name, value in result.engineering_constants.items():
        assert value == pytest.approx({"E": 1000, "G": 1000 / 2.6, "n": 0.3}[name[0]])
    assert result.isotropic_moduli["reuss"]["bulk_modulus"] == pytest.approx(833.3333)
    assert result.anisotropy == pytest.approx(0, abs=1e-9)
    assert "xx    1346.15     576.92     576.92" in repr(result)
    assert "E_x = 1000, E_y = 1000, E_z = 1000 MPa" in repr(result)
    conductivity = sf.homogenize(block, 7, bc, "conduction", method=method).conductivity_tensor
    np.testing.assert_allclose(conductivity, 7 * np.eye(3), atol=1e-9)


@pytest.mark.parametrize("bc", CONDITIONS)
def test_the_voxel_method_is_the_textbooks(bc):
    pieces = ndimage.label(sponge((9, 8, 10), seed=2, blur=1.2) > -0.05)[0]
    labels = (pieces == np.bincount(pieces[pieces > 0]).argmax()) * (1 + (sponge((9, 8, 10)) > 0))
    mesh = Mesh(np.array([0, 1000.0, 4000])[labels], np.array([0, 0.3, 0.1])[labels], (1, 2, 1.5))
    columns = []
    for i, j in PAIRS:
        strain, held = np.zeros((3, 3)), np.zeros(mesh.points.shape, bool)
        strain[i, j] = strain[j, i] = 1 if i == j else 0.5
        for axis in range(3):
            normal = np.arange(3) == axis
            mixed = ~normal if i != j and axis in (i, j) else normal
            held[mesh.on_face(axis, 0) | mesh.on_face(axis, 1)] |= (
                mixed if bc == "pmubc" else bc == "kubc"
            )
        displacement = mesh.solve(mesh.points @ strain, held, periodic=bc == "periodic")
        columns.append(mesh.stresses(displacement).sum(axis=0) / labels.size)
    expected = np.transpose(columns)
    phases = {1: MATERIAL, 2: sf.Material(4000, 0.1)}
    result = sf.homogenize(
        solid_of(labels, (1, 2, 1.5)), phases, bc, method="voxel", tolerance=1e-6
    )
    np.testing.assert_allclose(result.stiffness_tensor, (expected + expected.T) / 2, atol=0.01)
    skew = np.linalg.norm(expected - expected.T) / np.linalg.norm(expected + expected.T)
    assert result.asymmetry == pytest.approx(skew, abs=1e-5)
    assert (skew > 1e-3) == (bc == "pmubc")


@pytest.fixture(scope="module")
def results():
    return {
        bc: sf.homogenize(solid_above_zero(SPONGE), MATERIAL, bc, cell_size=2) for bc in CONDITIONS
    }


@pytest.mark.parametrize("bc", ["kubc", "periodic"])
def test_each_column_is_its_cases_mean_stress_and_the_tensor_is_symmetric_and_positive(results, bc):
    result = results[bc]
    points = (np.indices((42, 36, 48)).reshape(3, -1).T + 0.5) / 3
    means = [
        np.nansum(result.case(name).stress(points), 0) / len(points) for name in result.tensor_order
    ]
    measured, scale = np.transpose(means) / 0.01, result.stiffness_tensor.max()
    np.testing.assert_allclose(measured, result.stiffness_tensor, atol=0.01 * scale)
    np.testing.assert_allclose(measured, measured.T, atol=0.01 * scale)
    assert np.linalg.eigvalsh(result.stiffness_tensor)[0] > 0.01 * scale


def test_kinematic_conditions_are_the_stiffest(results):
    kinematic, mixed, periodic = (
        results[bc].stiffness_tensor.diagonal() for bc in ("kubc", "pmubc", "periodic")
    )
    assert (kinematic > mixed).all() and (kinematic > periodic).all()


@pytest.mark.parametrize(("method", "within"), [("immersed", 0.01), ("voxel", 1e-5)])
@pytest.mark.parametrize("physics", ["elasticity", "conduction"])
def test_mixed_equals_periodic_on_the_mirrored_sample(physics, method, within):
    solid, options = (
        solid_above_zero(SPONGE[:10, :9, :8]),
        {"method": method, "refinement": "uniform"},
    )
    mixed, periodic = (
        sf.homogenize(solid, MATERIAL, bc, physics, mirror=True, **options)
        for bc in ("pmubc", "periodic")
    )
    unmirrored = sf.homogenize(solid, MATERIAL, "pmubc", physics, **options)
    name = "stiffness_tensor" if physics == "elasticity" else "conductivity_tensor"
    tensor = getattr(periodic, name)
    np.testing.assert_allclose(getattr(mixed, name), tensor, atol=within * tensor.max())
    np.testing.assert_allclose(
        getattr(unmirrored, name).diagonal(), tensor.diagonal(), rtol=2 * within
    )
    assert periodic.size == [16, 18, 20]


@pytest.mark.parametrize("bc", CONDITIONS)
def test_swapping_axes_permutes_the_tensor_and_the_voxel_size_is_nothing_to_it(results, bc):
    swapped = sf.homogenize(
        solid_above_zero(SPONGE.swapaxes(0, 2), 0.004), MATERIAL, bc, cell_size=2
    )
    order, tensor = [2, 1, 0, 5, 4, 3], results[bc].stiffness_tensor
    np.testing.assert_allclose(
        swapped.stiffness_tensor[np.ix_(order, order)], tensor, atol=1e-3 * tensor.max()
    )


@pytest.mark.parametrize(
    "options",
    [
        {"stabilization": "aggregation"},
        {"basis": "lagrange", "cell_size": 3},
        {"solver": "direct"},
        {"stabilization": "weak-aggregation", "stabilization_strength": 0.01},
    ],
    ids=str,
)
@pytest.mark.parametrize("bc", ["pmubc", "periodic"])
def test_other_methods_agree(results, bc, options):
    other = sf.homogenize(solid_above_zero(SPONGE), MATERIAL, bc, **{"cell_size": 2} | options)
    tensor = results[bc].stiffness_tensor
    np.testing.assert_allclose(other.stiffness_tensor, tensor, atol=0.03 * tensor.max())


@pytest.mark.parametrize("centre", [0.5, 0.0])
def test_a_cubic_array_of_pores(centre):
    radius = 0.22
    porosity = 4 / 3 * np.pi * radius**3
    pores = sf.Shape(
        lambda points: np.linalg.norm((points - centre + 0.5) % 1 - 0.5, axis=1) - radius
    )
    cell, fine = sf.immerse(pores, (0, 0, 0), (1, 1, 1)), {"cell_size": 1 / 12}
    bulk, shear = 1000 / 1.2, 1000 / 2.6
    result = sf.homogenize(cell, MATERIAL, "periodic", **fine)
    found = result.stiffness_tensor[:3, :3].mean()
    assert found == pytest.approx(
        bulk * (1 - porosity) / (1 + 3 * bulk * porosity / (4 * shear)), rel=0.003
    )
    conducting = sf.homogenize(cell, None, "periodic", "conduction", **fine)
    expected = 2 * (1 - porosity) / (2 + porosity)
    np.testing.assert_allclose(conducting.conductivity_tensor, expected * np.eye(3), atol=0.002)
    assert conducting.tortuosity == pytest.approx([1 + porosity / 2] * 3, rel=0.002)
    closed, connected = (porosity, 0) if centre else (0, porosity)
    assert result.closed_porosity == pytest.approx(closed, rel=0.02)
    assert result.connected_porosity == pytest.approx(connected, rel=0.02)
    assert result.surface_density == pytest.approx(4 * np.pi * radius**2, rel=0.01)


@pytest.mark.parametrize(
    ("options", "within"),
    [
        ({"method": "voxel"}, 1e-5),
        ({"cell_size": 0.25}, 0.01),
        ({"cell_size": 0.5, "basis": "lagrange"}, 1e-5),
    ],
    ids=str,
)
def test_layers(options, within):
    labels = np.full((32, 2, 2), 5)
    labels[7:19] = 9
    solid, shares = solid_of(labels), np.array([20, 12]) / 32
    laws = np.array([hooke(1000, 0.3), hooke(5000, 0.2)])
    phases = {5: MATERIAL, 9: sf.Material(5000, 0.2)}
    tensor = sf.homogenize(solid, phases, "periodic", **options).stiffness_tensor
    for entry in (2, 3, 4):
        assert tensor[entry, entry] == pytest.approx(
            1 / (shares @ (1 / laws[:, entry, entry])), rel=within
        )
    assert tensor[5, 5] == pytest.approx(shares @ laws[:, 5, 5], rel=1e-6)
    conductivity = sf.homogenize(
        solid, {5: 1, 9: 4}, "periodic", "conduction", **options
    ).conductivity_tensor
    expected = [shares @ [1, 4], shares @ [1, 4], 1 / (shares @ [1, 1 / 4])]
    np.testing.assert_allclose(conductivity.diagonal(), expected, rtol=within)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("bc", ["pmubc", "periodic"])
def test_fibres_are_stiff_along_themselves_alone(bc, method):
    mask = np.zeros((10, 12, 12), bool)
    mask[:, 2:5, 2:5] = mask[:, 7:10, 6:10] = mask[4:6, 8:10, 1:3] = True
    if bc == "periodic":  # one fibre lies across the box's corner
        mask = np.roll(mask, (-3, -3), (1, 2))
    result = sf.homogenize(solid_of(mask), MATERIAL, bc, method=method)
    assert result.stiffness_tensor[2, 2] == pytest.approx(1000 * 21 / 144, rel=1e-4)
    assert abs(result.stiffness_tensor[:2, :2]).max() < 0.01
    assert result.engineering_constants is None
    assert any("does not resist every strain" in text for text in result.warnings)
    assert any("Dropped 1 loose piece" in text for text in result.warnings)
    pores = sf.segment(sf.Scan(~mask, 1), invert=True)
    channels = sf.homogenize(pores, bc=bc, physics="conduction", method=method)
    assert channels.formation_factor == [None, None, pytest.approx(144 / 21, rel=1e-4)]


@pytest.mark.slow
def test_faces_that_hold_some_components_do_not_slow_the_solver():
    solid = solid_above_zero(sponge((48, 48, 48), blur=2.5))
    mixed, kinematic = (sf.homogenize(solid, MATERIAL, bc, cell_size=2) for bc in ("pmubc", "kubc"))
    assert mixed.iterations <= 1.5 * kinematic.iterations


def test_a_scan_that_is_not_periodic_is_told_so():
    cut_out = solid_above_zero(sponge((40, 40, 40), blur=2)[:20, :20, :20])
    assert any(
        "--mirror" in text
        for text in sf.homogenize(cut_out, MATERIAL, "periodic", cell_size=3).warnings
    )
    ball = sf.immerse(sf.Shape.sphere((0, 0, 0), 0.8), (-1, -1, -1), (1, 1, 1))
    for bc in CONDITIONS:
        with pytest.raises(sf.InputError, match="no load path"):
            sf.homogenize(ball, MATERIAL, bc, cell_size=0.5)


def test_the_axes_and_constants_of_a_turned_orthotropic_tensor_are_found():
    compliance = np.diag(1 / np.array([900.0, 500, 1400, 260, 330, 190]))
    compliance[[0, 1], [1, 0]], compliance[[0, 2], [2, 0]] = -0.3 / 900, -0.2 / 900
    stiffness, axes = np.linalg.inv(compliance), Rotation.from_rotvec([0.3, -0.4, 0.2]).as_matrix()
    index = np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2]])
    turned = np.einsum("abcd,ai,bj,ck,dl->ijkl", stiffness[index][:, :, index], *[axes] * 4)
    turned = np.array([[turned[a + b] for b in PAIRS] for a in PAIRS])
    figures = ElasticProperties.of(turned, 0).to_dict()
    np.testing.assert_allclose(figures["orthotropic_axes"], axes, atol=1e-5)
    expected = {
        "E_1": 900,
        "E_3": 1400,
        "G_23": 260,
        "G_12": 190,
        "nu_12": 0.3,
        "nu_21": 0.3 * 5 / 9,
    }
    assert {name: figures["orthotropic_constants"][name] for name in expected} == pytest.approx(
        expected
    )


def test_the_averages_of_a_cubic_crystal():
    c11, c12, c44 = 168.4, 121.4, 75.4  # copper, GPa
    stiffness = np.diag([c11 - c12] * 3 + [c44] * 3)
    stiffness[:3, :3] += c12
    figures, zener = ElasticProperties.of(stiffness, 0).to_dict(), 2 * c44 / (c11 - c12)
    shear = [
        figures["isotropic_moduli"][name]["shear_modulus"] for name in ("voigt", "reuss", "hill")
    ]
    assert shear == pytest.approx([54.6, 40.0, 47.3], abs=0.06)
    assert figures["anisotropy"] == pytest.approx(1.2 * (zener**0.5 - zener**-0.5) ** 2)


@pytest.mark.parametrize("along", [0, 1, 2])
def test_a_thin_wall_conducts_through_the_faces_that_it_crosses_at_a_slant(along):
    """Its voxels meet at their edges only, so on coarse cells opposite faces share no node."""
    rows, columns, _ = np.indices((12, 12, 2))
    grey = np.moveaxis(np.where(rows == (columns + 5) % 12, 1, -0.25), 2, along)
    wall = sf.segment(sf.Scan(grey, 1), threshold=0, smooth=0)
    coarse, fine = (sf.homogenize(wall, 1, "periodic", "conduction", cell_size=h) for h in (1, 0.5))
    # Coarser cells conduct more, up to what a flat wall at 45 degrees does: half its fraction.
    for axis in {0, 1, 2} - {2 - along}:
        assert 0 < fine.conductivity_tensor[axis][axis] < coarse.conductivity_tensor[axis][axis]
        assert coarse.conductivity_tensor[axis][axis] < coarse.solid_fraction / 2


def test_a_slanted_wall_of_two_nearly_equal_phases_conducts_as_one_material_does():
    """The phases' mesh must also join opposite faces where they overlap only between nodes."""
    rows, columns, _ = np.indices((12, 12, 2))
    labels = np.uint8((rows == (columns + 5) % 12) * (1 + (rows % 6 < 3)))
    one, two = (
        sf.homogenize(sf.segment(sf.Scan(image, 1)), k, "periodic", "conduction", cell_size=1)
        for image, k in ((labels > 0, 1), (labels, {1: 1, 2: 1.001}))
    )
    assert np.diag(one.conductivity_tensor).all()
    np.testing.assert_allclose(
        np.diag(two.conductivity_tensor), np.diag(one.conductivity_tensor), rtol=0.05
    )
