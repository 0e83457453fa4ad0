"""2-D images, against closed forms and against the same image extruded to 3-D."""

import json

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

import scanfem as sf
from scanfem.cli.main import main

pytestmark = pytest.mark.slow  # their kernels are no others'

E, NU = 1000.0, 0.3
STEEL = sf.Material(E, NU)
MODULI = {"stress": E, "strain": E / (1 - NU**2)}


def centres(nx, ny):
    y, x = np.indices((ny, nx))
    return x + 0.5 - nx / 2, y + 0.5 - ny / 2


def blurred(depths, plane="stress"):
    return sf.segment(sf.Scan(np.clip(depths, -2, 2), 1, plane=plane), 0, 0)


def porous():
    noise = ndimage.gaussian_filter(np.random.default_rng(3).normal(size=(40, 48)), 3, mode="wrap")
    return noise / noise.std() + 0.8


@pytest.mark.parametrize("axis", "xy")
@pytest.mark.parametrize("plane", MODULI)
def test_a_uniform_sheet(plane, axis):
    solid = sf.segment(sf.Scan(np.ones((12, 20), bool), 0.5, plane=plane))
    result = sf.simulate(solid, STEEL, sf.StandardTest("uniaxial", axis))
    length, width = (10, 6) if axis == "x" else (6, 10)
    assert result.apparent_modulus == pytest.approx(MODULI[plane], rel=1e-6)
    assert result.stiffness == pytest.approx(MODULI[plane] * width * 0.5 / length, rel=1e-6)
    assert result.reaction_force["xy".index(axis)] == pytest.approx(
        -0.01 * length * result.stiffness
    )
    stress, strain = result.stress([2, 3]), result.strain([2, 3])
    along = -0.01 * MODULI[plane]
    assert stress[2] == pytest.approx(NU * along * (plane == "strain"), abs=1e-3)
    assert strain[2] == pytest.approx(0.01 * NU * (plane == "stress"), abs=1e-6)


@pytest.mark.parametrize("test", ["axial", "confined", "dshear", "bending", "symshear"])
def test_each_test_equals_that_of_a_slab_with_no_contraction(test):
    """With nu = 0 nothing moves along z, so a 3-D slab is a plane problem."""
    material, axis = sf.Material(E, 0), "z" if test == "symshear" else "y"
    flat = sf.simulate(blurred(porous()), material, sf.StandardTest(test, axis), cell_size=2)
    slab = sf.segment(sf.Scan(np.clip([porous()] * 2, -2, 2), 1), 0, 0)
    asked = sf.StandardTest(test, axis, direction=90 if test in ("dshear", "bending") else None)
    deep = sf.simulate(slab, material, asked, cell_size=2)
    assert 2 * flat.strain_energy == pytest.approx(deep.strain_energy, rel=2e-4)
    assert 3 * flat.dofs < deep.dofs


@pytest.mark.parametrize("plane", MODULI)
def test_kirschs_hole_under_own_loads(plane):
    x, y = centres(200, 200)
    loads = [
        sf.Load(face="y-", hold="y"),
        sf.Load(box={"low": (0, 0, -1), "high": (0, 4, 2)}, hold="x"),
        sf.Load(name="pull", face="y+", traction=(0, 5, 0)),
    ]
    result = sf.simulate(blurred(np.hypot(x, y) - 8, plane), STEEL, loads, cell_size=1)
    assert result.regions["pull"]["force"] == pytest.approx([0, 1000, 0], abs=1e-6)
    # Howland's factor for a hole of 0.08 of the width is 3.02.
    assert result.stress([108.01, 100])[1] == pytest.approx(3.02 * 5, rel=0.03)


@pytest.mark.parametrize("plane", MODULI)
def test_layers_of_two_phases(plane):
    labels = 1 + (np.indices((12, 21))[1] % 7 == 3)
    phases = {1: sf.Material(E, 0.2), 2: sf.Material(E / 1e4, 0.4)}
    solid = sf.segment(sf.Scan(labels, 1, plane=plane))
    result = sf.homogenize(solid, phases, bc="periodic")
    moduli, ratios, shares = np.array([E, E / 1e4]), np.array([0.2, 0.4]), np.array([6, 1]) / 7
    confined = moduli / (1 - ratios**2)
    if plane == "strain":
        confined = moduli * (1 - ratios) / (1 + ratios) / (1 - 2 * ratios)
    assert result.tensor_order == ["xx", "yy", "xy"]
    assert result.stiffness_tensor[0, 0] == pytest.approx(1 / (shares @ (1 / confined)), rel=1e-3)
    shear = 1 / (shares @ (2 * (1 + ratios) / moduli))
    assert result.engineering_constants["G_xy"] == pytest.approx(shear, rel=1e-3)


def test_kellers_relation_holds_across_curved_interfaces():
    """k_xx with the phases one way, times k_yy with them swapped, is k1 k2."""
    solid = sf.segment(sf.Scan(1 + (porous() > 0.5), 1, plane="strain"))
    one, other = (
        sf.homogenize(solid, {1: a, 2: b}, physics="conduction", accuracy="0.2%")
        for a, b in ((1, 20), (20, 1))
    )
    product = one.conductivity_tensor[0, 0] * other.conductivity_tensor[1, 1]
    assert 0 < product / 20 - 1 < one.tensor_error + other.tensor_error < 0.004
    assert np.isnan(one.conductivity_tensor[2]).all() and len(one.principal_axes) == 2


@pytest.mark.parametrize(("fraction", "drag"), [(0.1, 24.83), (0.4, 217.89), (0.6, 1763)])
def test_flow_and_diffusion_past_a_square_array_of_discs(fraction, drag):
    solid = blurred(60 * np.sqrt(fraction / np.pi) - np.hypot(*centres(60, 60)))
    flow = sf.homogenize(solid, physics="permeability", bc="periodic")
    assert flow.permeability_tensor.diagonal()[:2] == pytest.approx(3600e-6 / drag, rel=0.01)
    assert flow.evaluate("velocity", [1, 1])[2] == 0
    # Rayleigh's series, as Perrins, McKenzie and McPhedran give it.
    f = fraction
    relative = 1 - 2 * f / (1 + f - 0.305827 * f**4 / (1 - 1.402958 * f**8) - 0.013362 * f**8)
    factors = sf.homogenize(solid, physics="diffusion", bc="periodic").formation_factor
    assert factors == [pytest.approx(1 / relative, rel=0.005)] * 2 + [None]


def test_a_hole_is_closed_and_an_island_is_loose():
    radii = np.hypot(*centres(40, 40))
    result = sf.homogenize(blurred(abs(radii - 8) - 4), STEEL, bc="periodic", mirror=True)
    assert result.closed_porosity == pytest.approx(np.pi * 12**2 / 40**2, rel=0.01)
    assert result.size == [80, 80, 1]
    assert "Dropped 4 loose pieces" in " ".join(result.warnings)


def test_refinement_stays_in_the_plane_and_is_stored(tmp_path):
    solid, test = blurred(porous()), sf.StandardTest("axial", "x")
    limit = sf.simulate(solid, STEEL, test, cell_size=0.25).stiffness
    result = sf.simulate(solid, STEEL, test, cell_size=4, accuracy="0.5%")
    assert len(result.refinements) > 1
    assert abs(result.stiffness / limit - 1) < result.stiffness_error < 0.005
    result.save(tmp_path / "out")
    point, stored = result.hot_spots[0]["position"], sf.load(tmp_path / "out")
    assert stored.strain(point) == pytest.approx(result.strain(point))
    for name in ("a.vtu", "a.vti", "a.tif", "a.stl"):
        stored.export(tmp_path / name)


def test_a_picture_from_the_command_line_and_in_tiles(tmp_path):
    Image.fromarray(np.uint8(np.clip(128 + 60 * porous(), 0, 255))).save(tmp_path / "a.png")
    start = ["homogenize", str(tmp_path / "a.png"), "--quiet", "--no-pictures", "-o"]
    options = [
        "--voxel-size",
        "2um",
        "--threshold",
        "128",
        "--youngs-modulus",
        "1GPa",
        "--plane",
        "stress",
    ]
    main([*start, str(tmp_path / "a"), *options])
    main([*start, str(tmp_path / "b"), "--settings", str(tmp_path / "a/result.json")])
    first, second = (json.loads((tmp_path / n / "result.json").read_text()) for n in "ab")
    assert first["stiffness_tensor"] == second["stiffness_tensor"]
    settings = 'voxel_size = "2um"\nthreshold = 128\nyoungs_modulus = 1000\nplane = "stress"'
    study = f'scans = "a.png"\ntiles = 40\n[settings]\n{settings}\nbc = "pmubc"\n'
    (tmp_path / "study.toml").write_text(study)
    (row,) = sf.run_batch(tmp_path / "study.toml", tmp_path / "batch", pictures=False)
    assert row["C_66"] == pytest.approx(row["G_xy"], rel=0.1) and "C_33" not in row


@pytest.mark.parametrize(
    ("material", "test", "options", "message"),
    [
        (STEEL, None, {}, "give --axis x or --axis y"),
        (STEEL, sf.StandardTest("torsion", "x"), {}, "no torsion test"),
        (STEEL, sf.StandardTest("dshear", "y", direction=0), {}, "leaves the plane"),
        (STEEL, sf.StandardTest("axial", "y", caps=1), {}, "no --caps"),
        (STEEL, sf.StandardTest("axial", "y"), {"method": "voxel"}, "no 2-D image"),
        (sf.Material(E, yield_stress=1), sf.StandardTest("axial", "y"), {}, "plastic"),
        (sf.Material(stiffness=np.eye(6)), sf.StandardTest("axial", "y"), {}, "isotropic"),
        (STEEL, [sf.Load(face="x-", hold="xy"), sf.Load(face="x+", force=(0, 0, 1))], {}, "no z"),
        (STEEL, [sf.Load(face="x-", hold="x"), sf.Load(face="x+", pressure=1)], {}, "along y:"),
    ],
)
def test_what_is_refused(material, test, options, message):
    with pytest.raises(sf.InputError, match=message):
        sf.simulate(blurred(porous()), material, test, **options)


def test_a_slice_needs_its_plane_and_a_stack_has_none():
    with pytest.raises(sf.InputError, match="--plane strain or --plane stress"):
        sf.segment(sf.Scan(porous(), 1))
    with pytest.raises(sf.InputError, match="has 2 slices"):
        sf.Scan([porous()] * 2, 1, plane="stress")


def test_a_turned_slice_takes_no_pairs_for_points():
    scan = sf.Scan(np.ones((4, 4)), 1, direction=[[1, 0, 0], [0, 0, -1], [0, 1, 0]], plane="stress")
    result = sf.simulate(sf.segment(scan), STEEL, sf.StandardTest("uniaxial", "x"))
    with pytest.raises(sf.InputError, match="turned out of"):
        result.stress([2, 2])
