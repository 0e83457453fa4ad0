"""The scan, the grid and the loads, to show beside the solid. In mm from the box's corner."""

from typing import Any

import numpy as np

from scanfem.analyses.conditions.plates import Plates
from scanfem.analyses.own_loads import OwnLoadsReport
from scanfem.analyses.solution import Solution
from scanfem.analyses.standard_test import StandardTestReport
from scanfem.fields.field import Field
from scanfem.runtime.kernels import Array
from scanfem.view.scene.scene import Layer

Legend = list[tuple[str, str]]
_CELL_KINDS = [("inside", "#555555"), ("cut", "#3fa7e0"), ("aggregated", "#00b377")]
_HELD, _LOADED = "#0072b2", "#009e73"
_SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
_HALVES, _SIDES = np.array([[0, 1, 2], [0, 2, 3]]), np.array([[0, 1], [1, 2], [2, 3], [3, 0]])
_LONGEST_ROW = 400  # of a slice's points


def scan_slice(image: Array, size: Array, axis: int, position: float) -> Layer:
    """A grey plane through `image` [z, y, x], which fills a box of `size` (3,) in mm."""
    counts = np.array(image.shape[::-1])
    sample = image[tuple(slice(None, None, 1 + n // 50) for n in image.shape)]
    darkest, brightest = np.percentile(sample.astype(float), [0.1, 99.9])
    plane = image.take(min(int(position / size[axis] * counts[axis]), counts[axis] - 1), 2 - axis)
    across, up = (a for a in range(3) if a != axis)
    u, v = (np.linspace(0, 1, min(counts[a] + 1, _LONGEST_ROW)) for a in (across, up))
    grey = plane[
        np.ix_(
            *((at * (n - 1)).round().astype(int) for at, n in zip((v, u), plane.shape, strict=True))
        )
    ]
    grey = np.clip((grey - darkest) / (brightest - darkest or 1), 0, 1).reshape(-1, 1)
    points = np.full((grey.size, 3), position)
    points[:, across], points[:, up] = (
        grid.ravel() for grid in np.meshgrid(u * size[across], v * size[up])
    )
    corners = np.arange(grey.size).reshape(len(v), -1)[:-1, :-1].reshape(-1, 1, 1)
    triangles = (corners + (_SQUARE @ [1, len(u)])[_HALVES]).reshape(-1, 3)
    return Layer(points, triangles, colours=np.repeat(255 * grey, 3, axis=1).astype(np.uint8))


def _rectangles(low: Array, high: Array, axis: int, cells: Array, **style: Any) -> Layer:
    steps = np.insert(_SQUARE, axis, 0, axis=1)
    points = (low[:, None] + steps * (high - low)[:, None]).reshape(-1, 3)
    rows = 4 * np.arange(len(low))[:, None, None] + cells
    return Layer(points, rows.reshape(-1, cells.shape[1]), **style)


def grid_layers(field: Field, axis: int, position: float, way: int) -> tuple[list[Layer], Legend]:
    """The cells that a plane goes through: filled behind it, and outlined in front of it."""
    grid, cells = field.mesh.grid, field.mesh.cells
    gap = 1e-3 * way * grid.size.max()
    knots, behind = (
        grid.knots[axis],
        np.clip(position - 1e-6 * gap, 0, (1 - 1e-12) * grid.size[axis]),
    )
    in_layer = (knots[cells[:, axis]] <= behind) & (behind < knots[cells[:, axis] + 1])
    kinds = np.zeros(len(cells), np.uint8) if field.kinds is None else field.kinds
    layers, legend = [], []
    for kind, (name, colour) in enumerate(_CELL_KINDS):
        chosen = cells[in_layer & (kinds == kind)]
        low, high = grid.corners(chosen), grid.corners(chosen + 1)
        low[:, axis] = position - gap / (1 + kind)
        layers.append(_rectangles(low, high, axis, _HALVES, colour=colour))
        low[:, axis] = position + gap * (1 + kind)
        ink = ("#555555", "#005ca8", "#00704a")[kind]
        layers.append(_rectangles(low, high, axis, _SIDES, colour=ink, width=1 + kind / 2))
        legend += [(f"{name} cells", colour)] * bool((kinds == kind).any())
    return layers, legend


def _arrows(tails: Array, vectors: Array, length: float) -> list[Layer]:
    """The longest has that length."""
    import pyvista

    sizes, layers = np.linalg.norm(vectors, axis=1), []
    for tail, vector, size in zip(tails, vectors, sizes, strict=True):
        if size > 0.15 * sizes.max():
            arrow = pyvista.Arrow(
                start=tail,
                direction=vector,
                scale=float(length * size / sizes.max()),
                tip_length=0.35,
                tip_radius=0.13,
            )
            arrow = arrow.triangulate().compute_normals(cell_normals=False, split_vertices=True)
            layers.append(
                Layer(
                    np.array(arrow.points, float),
                    arrow.regular_faces,
                    np.array(arrow["Normals"]),
                    colour=_LOADED,
                )
            )
    return layers


def load_layers(solution: Solution, deformation: float) -> tuple[list[Layer], Legend]:
    """The plates or the user's loads, with displacements shown `deformation` times."""
    report = solution.report
    if isinstance(report, OwnLoadsReport):
        return _own_loads(report, solution.marks)
    if isinstance(report, StandardTestReport):
        return _plates(report.plates(solution.field.placement), deformation)
    return [], []


def _plates(fixture: Plates, deformation: float) -> tuple[list[Layer], Legend]:
    size, axis = fixture.size, "xyz".index(fixture.test.axis)
    low, high = np.tile(-0.03 * size, (2, 1)), np.tile(1.03 * size, (2, 1))
    low[:, axis] = np.array([-0.002, 1.002]) * size[axis]
    plates = [
        _rectangles(low, high, axis, _HALVES, colour=_HELD, opacity=0.18),
        _rectangles(low, high, axis, _SIDES, colour=_HELD, width=2.5),
    ]
    corners = np.indices((2, 2, 2), float).reshape(3, -1).T * size

    def moved(points: Array) -> Array:
        return fixture.amount * fixture.unit_motion(points)

    plates = [n._replace(points=n.points + deformation * moved(n.points)) for n in plates]
    motion = moved(corners)
    corners = corners + deformation * motion
    motion *= 0.15 * size.max() / np.linalg.norm(motion, axis=1).max()
    # An arrow that would point into the box ends at its corner instead.
    inwards = (motion * (size / 2 - corners)).sum(axis=1, keepdims=True) > 0
    arrows = _arrows(corners - inwards * motion, motion, 0.15 * size.max())
    return plates + arrows, [("plates", _HELD), ("their motion", _LOADED)]


def _own_loads(report: OwnLoadsReport, points: list[Array]) -> tuple[list[Layer], Legend]:
    layers, size = [], np.array(report.size)
    for load, marks in zip(
        report.settings.get("loads") or getattr(report, "supports", []), points, strict=True
    ):
        moves = [load.get("move", {}).get(axis, 0.0) for axis in "xyz"]
        is_support = "hold" in load and not any(moves)
        dots = np.arange(len(marks))[:, None]
        layers.append(Layer(marks, dots, colour=_HELD if is_support else _LOADED, width=7))
        if not is_support and "pressure" not in load:
            force = report.regions[load["name"]].force
            vector = np.array([moves if any(moves) else force])
            tail = marks.mean(axis=0) if len(marks) else size * [1.1, 0, 0.5]
            layers += _arrows(tail[None], vector, 0.18 * size.max())
    return layers, [("held", _HELD), ("loaded or moved", _LOADED)]
