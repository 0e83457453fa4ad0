"""Makes three synthetic bones: python make_bones.py [FOLDER]

They are unions of simple shapes, and stand for no real anatomy.
"""

import sys
from pathlib import Path

import numpy as np
import tifffile
from scipy import ndimage


def grid(low, high, edge):
    """The voxels' centres [z, y, x, 3] in mm."""
    axes = [np.arange(a + edge / 2, b, edge) for a, b in zip(low, high, strict=True)]
    return np.stack(np.meshgrid(*axes[::-1], indexing="ij")[::-1], axis=-1)


def capsule(points, start, end, radius):
    """The depth below its surface."""
    start, along = np.array(start, float), np.subtract(end, start)
    share = np.clip((points - start) @ along / (along @ along or 1), 0, 1)
    return radius - np.linalg.norm(points - start - share[..., None] * along, axis=-1)


def scanned(depth, core, shell, thickness):
    """Densities in mg/ccm with a denser shell, in soft tissue, and blurred."""
    density = np.where(depth > thickness, core, np.where(depth > 0, shell, 20.0))
    return ndimage.gaussian_filter(density, 0.6).round().astype(np.int16)


def vertebra():
    """Its end plates are tilted by 12 degrees. A phantom's three rods lie behind it."""
    points, tilt = grid((-36, -66, -27), (36, 27, 27), 1.5), np.radians(12)
    x, y, z = np.moveaxis(points, -1, 0)
    along, up = y * np.cos(tilt) + z * np.sin(tilt), z * np.cos(tilt) - y * np.sin(tilt)
    own, radii = np.stack([abs(x), along, up], axis=-1), np.hypot(x / 21, along / 16)
    body = np.minimum(16 * (0.9 + 0.1 * (up / 13) ** 2 - radii), 12.2 + radii**2 - abs(up))
    bars = [
        ((9, -12, 4), (11, -26, 4), 4),
        ((11, -26, 4), (0, -34, 0), 4),
        ((0, -34, 0), (0, -47, -8), 3.5),
        ((11, -24, 4), (29, -27, 5), 3),
    ]
    arch = np.max([capsule(own, *bar) for bar in bars], axis=0)
    rods = sum(n * (np.hypot(x - 16 * (n - 2), y + 59) < 4) for n in (1, 2, 3))
    density = scanned(np.maximum(body, arch), 150, 420, 1.5)
    density = np.where(rods, 100 * (rods - 1), density)
    labels = np.where(body > 0, 1, 2 * (arch > 0))
    images = {
        "": (1.25 * density - 5).round().astype(np.int16),
        "_labels": labels,
        "_phantom": rods,
    }
    return 1.5, images


def femur():
    """A left one, with its neck turned forward."""
    points = grid((-28, -24, -57), (66, 50, 56), 1.5)
    parts = [
        ((36, 18, 27), (36, 18, 27), 22),  # the head
        ((0, 0, -4), (36, 18, 27), 14.5),  # the neck
        ((0, 0, -80), (0, 0, -12), 15),  # the shaft
        ((-1, 0, -12), (-6, -2, 9), 18),  # the greater trochanter
        ((6, -4, -26), (13, -9, -26), 7),  # the lesser one
    ]
    depth = ndimage.gaussian_filter(np.max([capsule(points, *part) for part in parts], axis=0), 1.5)
    lowness = np.clip((10 - points[..., 2]) / 50, 0, 1)
    density = scanned(depth, 230 - 130 * lowness, 450 + 650 * lowness, 1.5 + 3 * lowness)
    return 1.5, {"": density, "_labels": depth > 0}


def shaft():
    """Of a mouse's femur: an oval tube, 12 mm long, that lies 8 degrees off z."""
    x, y, z = np.moveaxis(grid((-1.9, -1.0, -6), (1.9, 1.0, 6), 0.06), -1, 0)
    x = x * np.cos(np.radians(8)) - z * np.sin(np.radians(8))
    wall = (np.hypot(x / 0.9, y / 0.7) < 1) & (np.hypot(x / 0.62, y / 0.44) > 1)
    return 0.06, {
        "": (30 + 190 * ndimage.gaussian_filter(1.0 * wall, 0.8)).round().astype(np.uint8)
    }


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent / "bones"
    for make in (vertebra, femur, shaft):
        edge, images = make()
        for ending, image in images.items():
            tifffile.imwrite(
                folder / f"{make.__name__}{ending}.tif",
                image if image.dtype == np.int16 else image.astype(np.uint8),
                imagej=True,
                resolution=(1 / edge, 1 / edge),
                metadata={"axes": "ZYX", "spacing": edge, "unit": "mm"},
                compression="zlib",
            )
