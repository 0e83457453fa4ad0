"""However many ranks share a job, they give the result of one process."""

import json
from functools import cache

import numpy as np
import pytest
from jobs import JOBS, field_of, points_in
from launching import HERE, succeed

import scanfem as sf

pytestmark = pytest.mark.slow

MAY_DIFFER = {"seconds", "ranks", "iterations", "residuals", "solution_checksum", "asymmetry"}
# These have several places that are equally hot, of which round-off picks.
SYMMETRIC = ("strut", "ball", "no ")
# Every job runs on three. On eight, some have one layer of cells, or none that holds solid.
ON_RANKS = {
    3: list(JOBS),
    2: ["sponge", "periodic", "periodic phases", "refined loads"],
    4: ["strut", "voxels", "refined"],
    8: ["strut", "no solid", "no voxels", "no plastic"],
}


@cache
def alone(name):
    return JOBS[name](None)


def assert_alike(found, expected, key=""):
    """Numbers to a share of the largest of their list; all else exactly."""
    if isinstance(expected, dict):
        assert found.keys() == expected.keys(), key
        numbers = [abs(value) for value in expected.values() if isinstance(value, float)]
        for name in expected.keys() - MAY_DIFFER:
            if isinstance(expected[name], float) and key:
                wanted = pytest.approx(expected[name], rel=5e-3, abs=1e-4 * max(numbers))
                assert found[name] == wanted, f"{key}.{name}"
            else:
                assert_alike(found[name], expected[name], f"{key}.{name}")
    elif isinstance(expected, list) and np.array(expected, object).size:
        if all(isinstance(value, float) for value in np.array(expected, object).flat):
            atol = 2e-3 * np.abs(expected).max() + 1e-5
            np.testing.assert_allclose(found, expected, atol=atol, err_msg=key)
        else:
            for ours, theirs in zip(found, expected, strict=True):
                assert_alike(ours, theirs, key)
    elif isinstance(expected, float):
        is_estimate = key.endswith(("_error", "_extrapolated"))
        assert found == pytest.approx(expected, rel=1e-2 if is_estimate else 1e-4, abs=1e-7), key
    else:
        assert found == expected, key


@pytest.mark.parametrize("ranks", ON_RANKS)
def test_reports_and_fields(ranks, tmp_path):
    expected = {name: alone(name) for name in ON_RANKS[ranks]}  # it also compiles the kernels
    succeed(ranks, HERE / "jobs.py", tmp_path, *expected)
    for name, serial in expected.items():
        serial.save(tmp_path / "serial", overwrite=True, pictures=False)
        ours, theirs = (
            json.loads((tmp_path / each / "result.json").read_text()) for each in (name, "serial")
        )
        assert (ours["ranks"], theirs["ranks"]) == (ranks, 1)
        assert ours["iterations"] == pytest.approx(theirs["iterations"], rel=0.2, abs=1), name
        for table in ("settings", "warnings"):
            assert ours.pop(table) == theirs.pop(table), name
        if name.startswith(SYMMETRIC):
            for report in (ours, theirs):
                report["hot_spots"] = report["hot_spots"][0]["von_mises"]
        assert_alike(ours, theirs)

        field, points = field_of(serial), points_in(serial)
        values, stored = serial.evaluate(field, points), sf.load(tmp_path / name)
        atol = 1e-3 * np.nanmax(abs(values))
        on_the_ranks = np.load(tmp_path / f"{name}.npy")
        np.testing.assert_allclose(on_the_ranks, values, atol=atol, err_msg=name)
        for some in (points[:, 2] < 0.2 * serial.size[2], slice(None)):
            found = stored.evaluate(field, points[some])
            np.testing.assert_allclose(found, values[some], atol=atol, err_msg=name)
