"""Which tests and loads a 2-D image takes."""

from collections.abc import Sequence

from scanfem.base.errors import InputError
from scanfem.base.load_settings import LoadSettings, OwnLoad, PreparationSettings

_TESTS = ("axial", "uniaxial", "confined", "dshear", "bending", "symshear")


def in_plane(
    loading: LoadSettings | Sequence[OwnLoad], preparation: PreparationSettings
) -> LoadSettings | Sequence[OwnLoad]:
    """With the defaults that keep it in x and y. Raises InputError if it leaves that plane."""
    if steps := preparation.model_dump(exclude_defaults=True):
        raise InputError(f"A 2-D image takes no --{min(steps)}: leave it out.")
    if isinstance(loading, LoadSettings):
        return _test_in_plane(loading)
    for load in loading:
        vector = load.force or load.traction or load.gravity or (0, 0, load.prescribed.get(2, 0))
        if vector[2] or load.face in ("z-", "z+") or load.prescribed.keys() == {2}:
            raise InputError("A 2-D image has no z: keep each load and its face in x and y.")
    return loading


def _test_in_plane(test: LoadSettings) -> LoadSettings:
    if test.test not in _TESTS:
        raise InputError(f"A 2-D image has no {test.test} test: choose one of {', '.join(_TESTS)}.")
    if test.test == "symshear":
        if test.axis != "z":
            raise InputError("A 2-D image is sheared in its own plane: leave out --axis.")
        return test
    if test.axis == "z":
        raise InputError("A 2-D image has no z to be loaded along: give --axis x or --axis y.")
    if test.test not in ("dshear", "bending"):
        return test
    across = 0.0 if test.axis == "x" else 90.0  # degrees from the axis that follows the test's
    if test.direction is not None and (test.direction - across) % 180:
        raise InputError("That direction leaves the plane of a 2-D image: leave out --direction.")
    return test.with_defaults({"direction": across})
