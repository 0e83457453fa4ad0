"""The constitutive models that a result can store, by the name under which it does."""

from scanfem.materials.anisotropy import AnisotropicConductor, AnisotropicElastic
from scanfem.materials.conduction import IsotropicConductor
from scanfem.materials.elasticity import IsotropicElastic
from scanfem.materials.fluid import NewtonianFluid
from scanfem.materials.material import Material
from scanfem.materials.plane_stress import PlaneStressElastic

MATERIALS: dict[str, type[Material]] = {
    "isotropic-elastic": IsotropicElastic,
    "isotropic-conductor": IsotropicConductor,
    "anisotropic-elastic": AnisotropicElastic,
    "anisotropic-conductor": AnisotropicConductor,
    "newtonian-fluid": NewtonianFluid,
    "plane-stress-elastic": PlaneStressElastic,
}
