"""The seven standard tests: what each constrains, and how it moves the box's faces."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from scanfem.base.load_settings import LoadSettings
from scanfem.materials.elasticity import ELASTICITY
from scanfem.runtime.kernels import Array
from scanfem.runtime.vectors import by_rows
from scanfem.space.constraints import Constraints


class Frame(NamedTuple):
    """The test's own x, y and z, which are the box's axes turned cyclically."""

    axes: Array  # the rows are those three, in the box's coordinates
    size: Array  # of the box, along them
    centre: Array  # on them
    heading: Array  # the unit vector of `--direction`, across the test's z


class Fixture(NamedTuple):
    """One standard test, in its own frame."""

    plates: str  # the components that they constrain
    sides: tuple[str, str]  # those constrained on the faces normal to x, and to y
    # For a unit strain or angle: a field of points and their heights, from 0 to 1, that has the
    # faces' motions; and the strain [6, (1, x, y, z)] on which the load does work.
    motion: Callable[[Frame, Array, Array], Array]
    strain: Callable[[Frame], Array]
    measure: str  # the setting that says how far it goes
    default: float


def _uniform(*strain: float) -> Array:
    return np.outer(strain, [1, 0, 0, 0])


def _stretch(frame: Frame, _: Array, height: Array) -> Array:
    return np.outer(height, [0, 0, frame.size[2]])


def _slide(frame: Frame, _: Array, height: Array) -> Array:
    return np.outer(height, frame.size[2] * frame.heading)


def _skew(_: Frame, points: Array, height: Array) -> Array:
    return np.column_stack([points[:, 1] / 2, points[:, 0] / 2, 0 * height])


def _tilt(frame: Frame, points: Array, height: Array) -> Array:
    return np.outer((points - frame.centre) @ frame.heading * (height - 0.5), [0, 0, 1])


def _twist(frame: Frame, points: Array, height: Array) -> Array:
    return height[:, None] * np.cross([0, 0, 1], points - frame.centre)


def _lever(frame: Frame, direction: Array, component: int) -> Array:
    return np.outer(np.eye(6)[component], [-frame.centre @ direction, *direction])


def _along(_: Frame) -> Array:
    return _uniform(0, 0, 1, 0, 0, 0)


FIXTURES = {
    "axial": Fixture("xyz", ("", ""), _stretch, _along, "strain", -0.01),
    "uniaxial": Fixture("z", ("", ""), _stretch, _along, "strain", -0.01),
    "confined": Fixture("xyz", ("x", "y"), _stretch, _along, "strain", -0.01),
    "dshear": Fixture(
        "xyz",
        ("", ""),
        _slide,
        lambda f: _uniform(0, 0, 0, f.heading[1], f.heading[0], 0),
        "strain",
        0.01,
    ),
    "symshear": Fixture(
        "z", ("xyz", "xyz"), _skew, lambda _: _uniform(0, 0, 0, 0, 0, 1), "strain", 0.01
    ),
    "bending": Fixture("xyz", ("", ""), _tilt, lambda f: _lever(f, f.heading, 2), "angle", 1.0),
    "torsion": Fixture(
        "xyz",
        ("", ""),
        _twist,
        lambda f: _lever(f, np.eye(3)[0], 3) - _lever(f, np.eye(3)[1], 4),
        "angle",
        1.0,
    ),
}


class Plates:
    """A standard test on a box. Arguments and results are in mm, along the box's own axes."""

    def __init__(self, test: LoadSettings, size: Array, centre: Array) -> None:
        """`test` has its defaults. `centre` (3,) is a point on the axis of rotation."""
        self.test, self.size, self.centre, self.fixture = test, size, centre, FIXTURES[test.test]
        axes = np.roll(np.eye(3), 2 - "xyz".index(test.axis), axis=0)
        turn = np.radians(test.direction or 0)
        heading = np.array([np.cos(turn), np.sin(turn), 0])
        self._frame = Frame(axes, axes @ size, axes @ centre, heading)

    @property
    def amount(self) -> float:
        """The strain, or the angle in radians."""
        return self.test.strain or float(np.radians(self.test.angle or 0))

    @property
    def unit_travel(self) -> float:
        """The moving plate's travel for an amount of 1, in mm or radians."""
        return 1.0 if self.test.angle else float(self._frame.size[2])

    @property
    def constrained_faces(self) -> Array:
        """Booleans (6, 3): the components that are prescribed on each face 2 * axis + side."""
        by_axis = (*self.fixture.sides, self.fixture.plates)
        own, axes = [[name in names for name in "xyz"] for names in by_axis], self._frame.axes
        return np.repeat(axes.T @ np.array(own) @ axes > 0, 2, axis=0)

    def unit_motion(self, points: Array) -> Array:
        """(n, 3): a field with the faces' motions for an amount of 1, at points (n, 3)."""
        frame = self._frame
        motion = np.empty(points.shape)

        def fill(points: Array, motion: Array) -> None:
            own = points @ frame.axes.T
            motion[:] = self.fixture.motion(frame, own, own[:, 2] / frame.size[2]) @ frame.axes

        by_rows(fill, points, motion)
        return motion

    @property
    def virtual_strain(self) -> Array:
        """(6, 4): the strain on which the load does work, as coefficients of 1, x, y and z."""
        rows, columns = np.kron(np.eye(2), self._frame.axes), np.eye(4)
        columns[1:, 1:] = self._frame.axes
        return rows.T @ self.fixture.strain(self._frame) @ columns

    def unit_strain(self, points: Array) -> float:
        """For an amount of 1: in bending and torsion, the strain at the farthest of the points."""
        if not self.test.angle:
            return 1.0
        frame = self._frame
        arms = (points @ frame.axes.T - frame.centre)[:, :2]
        lengths = arms @ frame.heading[:2] if self.test.test == "bending" else np.hypot(*arms.T)
        return float(abs(lengths).max(initial=0) / frame.size[2])

    def reaction(self, constraints: Constraints, forces: Array, work: float) -> tuple[Array, Array]:
        """The force and the torque (3,) on the moving plate, for an amount of 1.

        They are the work of `forces` = A u on fields that move that plate alone. The component
        along the motion comes from `work` = u . A u, so its error is the square of the solver's.
        """
        frame, space, is_dirichlet = self._frame, constraints.space, constraints.is_dirichlet
        on_plate = space.on_box_face("xyz".index(self.test.axis), 1)
        moves = on_plate[:, None] | ~is_dirichlet
        moves &= space.sum(~is_dirichlet & on_plate[:, None]) == 0

        def moments(positions: Array, forces: Array, moves: Array) -> Array:
            """(4, 3): of the forces times the height, with 1 and with the arm on the plate."""
            points = positions @ frame.axes.T
            forces = ELASTICITY.in_space(forces * moves) @ frame.axes.T
            heights, points[:, 2] = points[:, 2] / frame.size[2], frame.size[2]
            return np.vstack([heights, heights * (points - frame.centre).T]) @ forces

        arrays = space.positions, constraints.gathered(forces), moves
        sums = space.ranks.reduce(sum(by_rows(moments, *(a[space.ghosts.own] for a in arrays))))
        force, skew = sums[0], sums[1:] - sums[1:].T
        torque = np.array([skew[1, 2], skew[2, 0], skew[0, 1]])

        along = {"bending": np.cross(frame.heading, [0, 0, 1]), "dshear": frame.heading}
        direction, load = along.get(self.test.test, np.eye(3)[2]), work / self.unit_travel
        if self.test.angle:
            torque += (load - torque @ direction) * direction
        elif self.test.test != "symshear":
            force += (load - force @ direction) * direction
        return force @ frame.axes, torque @ frame.axes
