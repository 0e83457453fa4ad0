"""Measures of the solid's shape."""

from scanfem.fields.records import Morphometry
from scanfem.geometry.porosity import closed_share
from scanfem.mesh.mesh import MeshedDomain


def morphometry(meshed: MeshedDomain) -> Morphometry:
    """Voxels have no surface measures: a staircase's area does not converge."""
    mesh, elements = meshed.mesh, meshed.elements
    box, volume = float(mesh.grid.size.prod()), elements.volume
    if mesh.scan_level_set is not None:  # the voxels' centres
        x, y, z = (mesh.level_set.nodes(axis)[1:-1] for axis in range(3))
    else:
        x, y, z = ((nodes[1:] + nodes[:-1]) / 2 for nodes in mesh.nodes)
    z = z[mesh.grid.owns_heights(z)]
    closed = closed_share(mesh.level_set, x, y, z, elements.ranks, mesh.grid.dimension)
    porosity = max(1 - volume / box, 0.0)
    area = None if elements.areas is None else float(elements.sum(elements.areas))
    return Morphometry(
        solid_fraction=volume / box,
        connected_porosity=float(porosity * (1 - closed)),
        closed_porosity=float(porosity * closed),
        surface_density=None if area is None else area / box,
        mean_thickness=2 * volume / area if area else None,
    )
