"""Flow, diffusion and poroelasticity, against closed forms and published tables."""

import json

import numpy as np
import pytest
from scipy import ndimage

import scanfem as sf
from scanfem.cli.main import main

pytestmark = pytest.mark.slow

ALONG_Z = {"physics": "permeability", "axis": "z"}


def centres(*counts):
    """x, y and z, from the box's middle."""
    return [
        each + 0.5 - n / 2 for each, n in zip(np.indices(counts[::-1])[::-1], counts, strict=True)
    ]


def blurred(depths, **options):
    """With voxels of 1 mm, so that a permeability of 1e-6 m^2 is one voxel squared."""
    return sf.segment(sf.Scan(np.clip(depths, -2, 2), 1), 0, 0, **options)


def agrees(result, expected, axis=2):
    error = abs(1e6 * result.permeability_tensor[axis, axis] / expected - 1)
    assert error < min(0.015, result.tensor_error + 0.007)


@pytest.mark.parametrize("bc", ["pmubc", "periodic"])
@pytest.mark.parametrize("shape", ["slit", "tube", "duct"])
def test_straight_channels(shape, bc):
    x, y, _ = centres(30, 30, 8)
    depths, area, factor = {
        "slit": (abs(x - 0.3) - 5.2, 10.4 * 30, 10.4**2 / 12),
        "tube": (np.hypot(x - 0.3, y) - 11, np.pi * 121, 121 / 8),
        "duct": (np.maximum(abs(x), abs(y)) - 10.2, 20.4**2, 0.0351443 * 20.4**2),
    }[shape]
    agrees(sf.homogenize(blurred(depths), bc=bc, **ALONG_Z), area / 900 * factor)


@pytest.mark.parametrize(
    ("fraction", "drag"), [(0.064, 2.81), (0.216, 7.442), (0.45, 28.1), (0.5236, 42.1)]
)
def test_zick_and_homsys_spheres(fraction, drag):
    radius = 40 * np.cbrt(3 * fraction / 4 / np.pi)
    solid = blurred(radius - np.linalg.norm(centres(40, 40, 40), axis=0))
    agrees(sf.homogenize(solid, bc="periodic", **ALONG_Z), 2 * radius**2 / (9 * fraction * drag))


@pytest.mark.parametrize(("fraction", "drag"), [(0.1, 24.83), (0.3, 102.9), (0.6, 1763)])
def test_sangani_and_acrivoss_cylinders(fraction, drag):
    x, _, z = centres(60, 6, 60)
    solid = blurred(60 * np.sqrt(fraction / np.pi) - np.hypot(x, z))
    agrees(sf.homogenize(solid, **ALONG_Z), 3600 / drag)


def test_a_slanted_slit_has_its_own_axes():
    x, y, _ = centres(32, 32, 8)
    solid = blurred(abs((x - y + 16) % 32 - 16) / np.sqrt(2) - 5)
    result = sf.homogenize(solid, physics="permeability", bc="periodic")
    along = 1e-6 * 10 / (32 / np.sqrt(2)) * 100 / 12
    expected = along * np.array([[0.5, 0.5, 0], [0.5, 0.5, 0], [0, 0, 1]])
    np.testing.assert_allclose(result.permeability_tensor, expected, atol=0.015 * along)
    assert abs(result.principal_axes[2] @ [1, -1, 0]) == pytest.approx(np.sqrt(2), rel=1e-3)


def test_the_fields_are_poiseuilles_in_water_and_are_stored(tmp_path):
    x, y, _ = centres(24, 24, 12)
    sf.homogenize(blurred(np.hypot(x, y) - 9), **ALONG_Z).save(tmp_path)
    result = sf.load(tmp_path)
    points = [[12, 12, 3], [17, 12, 9]]
    speeds = (81 - np.array([0, 25])) / 4e-3
    np.testing.assert_allclose(result.evaluate("velocity_z", points), speeds, rtol=0.01)
    np.testing.assert_allclose(result.evaluate("pressure", points), [9, 3], rtol=0.01)
    assert np.isnan(result.permeability_tensor[0, 0]) and (tmp_path / "flux.png").exists()
    assert json.loads((tmp_path / "result.json").read_text())["permeability_tensor"][0][0] is None
    for name in ("flow.vti", "flow.vtp", "flow.vtu"):
        result.export(tmp_path / name)


def test_each_section_carries_the_same_flow():
    noise = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=(32, 32, 32)), 3)
    result = sf.homogenize(blurred(noise / noise.std()), cell_size=2, **ALONG_Z)
    x, y = np.meshgrid(*[np.arange(0.25, 32, 0.5)] * 2)
    for z in (0, 7.3, 15, 24.6, 32):
        speeds = result.evaluate(
            "velocity_z", np.column_stack([x.ravel(), y.ravel(), 0 * x.ravel() + z])
        )
        assert np.nan_to_num(speeds).mean() == pytest.approx(
            1e9 * result.permeability_tensor[2, 2], rel=result.tensor_error
        )


def channel_and_cavity():
    is_solid = np.ones((20, 20, 20), bool)
    is_solid[:, :10, :10] = is_solid[4:16, 12:18, 12:18] = False
    return sf.Scan(is_solid, 0.1)


@pytest.mark.parametrize("physics", ["conduction", "diffusion", "permeability"])
def test_porosities_are_the_pores(physics):
    solid = sf.segment(channel_and_cavity(), invert=physics == "conduction")
    result = sf.homogenize(solid, physics=physics)
    assert [result.connected_porosity, result.closed_porosity] == pytest.approx(
        [0.25, 0.054], rel=0.01
    )
    assert "along x and y" in " ".join(result.warnings)
    if physics == "permeability":
        assert not result.permeability_tensor[:2].any() and result.permeability_tensor[2, 2] > 0
    else:
        assert result.formation_factor == [None, None, pytest.approx(4, rel=0.01)]


def test_a_wall_within_a_cell_stops_the_flow():
    is_solid = np.ones((24, 16, 16), bool)
    is_solid[:, 3:13, 3:13] = np.arange(24)[:, None, None] == 10
    result = sf.homogenize(sf.segment(sf.Scan(is_solid, 1)), cell_size=4, **ALONG_Z)
    assert result.permeability_tensor[2, 2] == 0 and "do not percolate" in " ".join(result.warnings)


def test_a_core_in_a_mask():
    x, y, _ = centres(48, 48, 8)
    core = np.hypot(x, y) < 20
    depths, inside = np.where(core, np.hypot(x, y) - 9, -2), core.mean()
    porosity = np.pi * 81 / 48**2 / inside
    diffusion = sf.homogenize(blurred(depths, mask=core), physics="diffusion", axis="z")
    assert diffusion.mask_formation_factor == [None, None, pytest.approx(1 / porosity, rel=0.01)]
    assert diffusion.mask_tortuosity[2] == pytest.approx(1, rel=1e-3)
    flow = sf.homogenize(blurred(depths, mask=core), **ALONG_Z)
    assert flow.mask_permeability_tensor[2, 2] == pytest.approx(1e-6 * porosity * 81 / 8, rel=0.015)
    assert "air round a core" in " ".join(
        sf.homogenize(blurred(depths), physics="diffusion").warnings
    )


@pytest.mark.parametrize("conductivities", [{1: 3}, {1: 3, 2: 0}])
def test_one_conducting_label_has_a_formation_factor(conductivities):
    labels = 1 + np.indices((8, 8, 16))[2] // 4 % 2
    result = sf.homogenize(sf.segment(sf.Scan(labels, 1)), conductivities, physics="conduction")
    assert [result.formation_factor[2], result.tortuosity[2]] == pytest.approx([2, 1], rel=1e-3)


def test_a_periodic_gyroid_draws_no_warning():
    x, y, z = np.array(centres(24, 24, 24)) * np.pi / 12
    sheet = abs(np.sin(x) * np.cos(y) + np.sin(y) * np.cos(z) + np.sin(z) * np.cos(x)) < 0.45
    result = sf.homogenize(
        sf.segment(sf.Scan(sheet, 1)), bc="periodic", physics="conduction", cell_size=2
    )
    assert "too low" not in " ".join(result.warnings)


@pytest.mark.parametrize("method", ["immersed", "voxel"])
def test_levins_relation(method):
    labels = 1 + (np.linalg.norm(centres(16, 16, 16), axis=0) < 5.5)
    phases = {
        1: sf.Material(3000, 0.35, expansion=6e-5),
        2: sf.Material(70000, 0.2, expansion=5e-6),
    }
    result = sf.homogenize(sf.segment(sf.Scan(labels, 1)), phases, method=method, cell_size=1)
    inverses = np.array([0.9 / 3000, 1.8 / 70000])  # of the bulk moduli
    effective = 9 / result.stiffness_tensor[:3, :3].sum()
    expected = 5e-6 + 5.5e-5 * (effective - inverses[1]) / (inverses[0] - inverses[1])
    np.testing.assert_allclose(
        result.expansion_tensor, [expected] * 3 + [0] * 3, atol=1e-3 * expected
    )
    np.testing.assert_allclose(result.biot_tensor, 0, atol=2e-3)


@pytest.mark.parametrize("method", ["immersed", "voxel"])
def test_biot_and_gassmann(method):
    is_solid = np.linalg.norm(centres(16, 16, 16), axis=0) > 5.5
    rock, options = sf.Material(90000, 0.1, expansion=1e-5), {"method": method, "cell_size": 1}
    solid = sf.segment(sf.Scan(is_solid, 1))
    result = sf.homogenize(solid, rock, fluid_modulus="2.25GPa", density=2.65, **options)
    dry, porosity = result.isotropic_moduli["hill"], 1 - is_solid.mean()
    biot = 1 - dry["bulk_modulus"] / 37500
    wet = dry["bulk_modulus"] + biot**2 / (porosity / 2250 + (biot - porosity) / 37500)
    assert result.saturated_moduli["bulk"] == pytest.approx(wet, rel=1e-3)
    density = 2650 * (1 - porosity) + 1000 * porosity
    assert result.wave_speeds["s"] == pytest.approx(
        np.sqrt(1e6 * dry["shear_modulus"] / density), rel=1e-3
    )
    np.testing.assert_allclose(result.expansion_tensor, [1e-5] * 3 + [0] * 3, atol=1e-8)
    # Two phases that hardly differ take the general way, by the solid's change of volume.
    labels = is_solid * (1 + (centres(16, 16, 16)[0] > 0))
    phases = {1: rock, 2: sf.Material(90001, 0.1, expansion=1e-5)}
    for found in (result, sf.homogenize(sf.segment(sf.Scan(labels, 1)), phases, **options)):
        assert found.biot_tensor[:3] == pytest.approx(
            [1 - found.stiffness_tensor[0, :3].sum() / 112500] * 3, rel=1e-3
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({**ALONG_Z, "method": "voxel"}, "not solved with --method voxel"),
        ({**ALONG_Z, "bc": "kubc"}, "no kinematic"),
        ({**ALONG_Z, "material": 2.0}, "takes no material"),
        ({"material": sf.Material(1000), "axis": "z"}, "all six strains"),
        (ALONG_Z, "do not percolate"),
        ({"physics": "diffusion"}, "do not percolate"),
    ],
)
def test_what_is_refused(options, message):
    closed = np.linalg.norm(centres(12, 12, 12), axis=0) > 4
    with pytest.raises(sf.InputError, match=message):
        sf.homogenize(sf.segment(sf.Scan(closed, 1)), **options)


def test_a_flow_is_repeated_from_its_result(tmp_path):
    np.save(tmp_path / "rock.npy", channel_and_cavity().array)
    start = ["homogenize", str(tmp_path / "rock.npy"), "--no-pictures", "--quiet"]
    main(
        [
            *start,
            "--voxel-size",
            "0.1",
            "--physics",
            "permeability",
            "--axis",
            "z",
            "-o",
            str(tmp_path / "a"),
        ]
    )
    main([*start, "--settings", str(tmp_path / "a/result.json"), "-o", str(tmp_path / "b")])
    first, second = (sf.load(tmp_path / name).permeability_tensor[2, 2] for name in "ab")
    assert first == pytest.approx(second, rel=1e-9)
    # Two of its sides have no friction, so it is a quarter of a duct of 2 mm.
    assert first == pytest.approx(0.25 * 0.0351443 * 4e-6, rel=0.02)


def test_a_channel_within_one_cell_has_no_small_bar():
    x, y, _ = np.array(centres(24, 24, 8)) + 8
    arms = (np.maximum(abs(a) - 3.4, abs(b) - 1.1) for a, b in ((x, y), (y, x)))
    solid = blurred(np.minimum(*arms))
    fine = sf.homogenize(solid, cell_size=0.5, **ALONG_Z).permeability_tensor[2, 2]
    for cell_size in (6, 4, 2, 1):
        result = sf.homogenize(solid, cell_size=cell_size, **ALONG_Z)
        assert abs(result.permeability_tensor[2, 2] / fine - 1) < (result.tensor_error or np.inf)


@pytest.mark.parametrize("cell_size", [1, 2, 3, 4])
def test_a_throat_that_leaks_has_no_small_bar(cell_size):
    """A hole of radius a in a plate of thickness t: dp / Q = 3 / a^3 + 8 t / (pi a^4), to 1 %."""
    radius, thickness = 2.5, 6

    def plate(points):
        x, y, z = points.T
        return np.minimum(np.hypot(x - 0.3, y - 0.6) - radius, thickness / 2 - abs(z))

    solid = sf.immerse(plate, (-10, -10, -14.2), (10, 10, 13.8))
    result = sf.homogenize(solid, cell_size=cell_size, **ALONG_Z)
    expected = 28 / 400 / (3 / radius**3 + 8 * thickness / np.pi / radius**4)
    error = abs(1e6 * result.permeability_tensor[2, 2] / expected - 1)
    assert error < (result.tensor_error or np.inf) + 0.01
    assert result.tensor_error or cell_size > 2


def test_a_higher_threshold_widens_a_tube_by_its_fourth_power():
    x, y, _ = centres(24, 24, 8)
    changes = sf.homogenize(blurred(np.hypot(x, y) - 9), **ALONG_Z).threshold_sensitivity
    assert changes["tensor_diagonal"] == pytest.approx([4 / 9], rel=0.03)
    assert changes["solid_fraction"] == pytest.approx(-18 * np.pi / (576 - 81 * np.pi), rel=0.02)


def test_flows_in_tiles(tmp_path):
    x, y, _ = centres(24, 24, 24)
    tubes = np.hstack([np.clip(np.hypot(x, y) - radius, -2, 2) for radius in (6, 9)])
    np.save(tmp_path / "tubes.npy", tubes)
    settings = 'voxel_size = 1\nthreshold = 0\nsmooth = 0\nphysics = "permeability"\naxis = "z"'
    (tmp_path / "study.toml").write_text(f'scans = "tubes.npy"\ntiles = 24\n[settings]\n{settings}')
    rows = sf.run_batch(tmp_path / "study.toml", tmp_path / "out", pictures=False, workers=1)
    expected = [1e-6 * np.pi * radius**4 / 8 / 576 for radius in (6, 9)]
    assert [row["permeability_33"] for row in rows] == pytest.approx(expected, rel=0.025)


@pytest.mark.parametrize("shift", [0, 1, 5])
def test_a_wall_on_the_periodic_seam_has_friction(shift):
    plate, duct = np.zeros((4, 24, 24), bool), np.ones((4, 16, 16), bool)
    plate[:, :, -1], duct[:, :12, :12] = True, False
    for is_solid, expected in ((plate, 23**3 / 12 / 24), (duct, 0.0351443 * 12**4 / 256)):
        solid = sf.segment(sf.Scan(np.roll(is_solid, (shift, shift), (1, 2)), 1))
        agrees(sf.homogenize(solid, bc="periodic", **ALONG_Z), expected)


@pytest.mark.parametrize("side", [16, 20])
def test_a_cores_side_is_a_wall_where_it_touches_the_box(side):
    """A duct of 16 x 12 voxels, one of whose walls is the solid and the others the mask."""
    x, y, _ = centres(side, side, 4)
    solid = blurred(y - 4, mask=np.maximum(abs(x), abs(y)) < 8)
    odd = np.arange(1, 20, 2)
    flow = 16 * 12**3 / 12 * (1 - 144 / np.pi**5 * (np.tanh(odd * np.pi * 2 / 3) / odd**5).sum())
    found = sf.homogenize(solid, **ALONG_Z).mask_permeability_tensor[2, 2]
    assert 1e6 * found == pytest.approx(flow / 256, rel=0.015)


@pytest.mark.parametrize("cell_size", [1, 0.5, 0.25])
def test_the_bar_covers_the_triangles_of_a_formula(cell_size):
    tube = sf.immerse(~sf.Shape.cylinder((0, 0, 0), (0, 0, 1), 1), (-1.5, -1.5, 0), (1.5, 1.5, 2))
    result = sf.homogenize(tube, cell_size=cell_size, **ALONG_Z)
    assert abs(1e6 * result.permeability_tensor[2, 2] / (np.pi / 72) - 1) < result.tensor_error


def test_nothing_diffuses_along_a_blocked_axis():
    is_solid = np.ones((4, 32, 32), bool)
    is_solid[:, 4:10, :19] = is_solid[:, 4:28, 13:19] = is_solid[:, 22:28, 13:] = False
    result = sf.homogenize(sf.segment(sf.Scan(is_solid, 1)), physics="diffusion")
    assert not result.diffusivity_tensor[1].any() and min(result.principal_diffusivities) > -1e-12


@pytest.mark.parametrize("bc", ["pmubc", "periodic"])
def test_only_pores_along_the_solved_axis_percolate(bc):
    is_solid = np.ones((20, 20, 20), bool)
    is_solid[:, 2:8, 2:8] = is_solid[2:8, 12:18, :] = False
    result = sf.homogenize(sf.segment(sf.Scan(is_solid, 1)), bc=bc, **ALONG_Z)
    assert result.percolating_porosity == pytest.approx(0.09, rel=0.01)


def test_slivers_of_a_limestone_leave_the_wall_term_positive(data, benchmark_module):
    """Round-off makes the viscous matrix of some of its elements indefinite."""
    solid = benchmark_module("flow_bars").rock("ketton", 1, 0)
    fine, coarse = (sf.homogenize(solid, cell_size=size, **ALONG_Z) for size in (0.5, 2))
    assert 0 < fine.permeability_tensor[2, 2] < coarse.permeability_tensor[2, 2]
    assert coarse.tensor_error is None  # its one throat leaks
