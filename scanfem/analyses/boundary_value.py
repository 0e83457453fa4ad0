"""A boundary value problem whose data users give as functions."""

from functools import partial
from typing import NamedTuple

import numpy as np

from scanfem.analyses.analysis import Analysis, LoadCase, Model, Solved
from scanfem.analyses.discretization import Discretization, Immersed
from scanfem.analyses.report import Report
from scanfem.base.errors import InputError
from scanfem.base.settings import ProblemSettings
from scanfem.estimate.memory import Demand
from scanfem.geometry.domain import Domain
from scanfem.geometry.pieces import PieceRule
from scanfem.materials.material import Material
from scanfem.mesh.mesh import MeshedDomain, boundary_triangles
from scanfem.solve.equilibrium import DirichletLifting
from scanfem.solve.operator import Operator
from scanfem.terms.loads import Data, add_body_load, add_neumann_load, in_box_coordinates
from scanfem.terms.nitsche import nitsche
from scanfem.terms.nitsche_parameter import DIRICHLET_METHODS
from scanfem.terms.stabilization import STABILIZATIONS
from scanfem.terms.term import MatrixTerm


class ProblemData(NamedTuple):
    """Functions of world positions (n, dimension)."""

    body_load: Data | None
    dirichlet: Data
    dirichlet_on: Data
    neumann: Data | None  # of positions and normals


class BoundaryValueProblem(Analysis[LoadCase]):
    """In 2D or 3D. Users take the driver's steps one by one, and measure their own errors."""

    tolerance = 1e-8
    why_dropped = "had no Dirichlet data"

    def __init__(
        self, domain: Domain, material: Material, data: ProblemData, given: ProblemSettings
    ) -> None:
        super().__init__(domain, material)
        if given.method != "immersed":
            raise InputError("A Problem needs the smooth surface: leave out method='voxel'.")
        is_stable = STABILIZATIONS[given.stabilization].strong is not None
        name = given.dirichlet_method or ("nitsche" if is_stable else "nitsche-local")
        rule, default_factor = DIRICHLET_METHODS[name]
        factor = given.dirichlet_strength or default_factor
        given = given.with_defaults({"dirichlet_method": name, "dirichlet_strength": factor})
        self.method = Immersed.resolved(given, domain, False, uniform_nitsche=name == "nitsche")
        if name == "nitsche-local" and factor <= 1:
            raise InputError(f"The dirichlet_strength cannot be {factor:g} here: give one above 1.")
        demand = Demand(material.physics.components(domain.dimension), assembles=True)
        self.discretization = Immersed(self.method, demand)
        self._data, self._parameter = data, partial(rule, factor)
        self._in_box = partial(
            in_box_coordinates, placement=domain.placement, dimension=domain.dimension
        )

    def mesh(self, discretization: Discretization) -> MeshedDomain:
        """The pieces that have Dirichlet data."""
        whole = discretization.mesh(self.domain, PieceRule())
        self._split_boundary(whole)
        pieces = whole.pieces.numbers[self._dirichlet_part.elements]
        meshed = whole.keeping(np.bincount(pieces, minlength=whole.pieces.total) > 0)
        if not len(meshed.elements):
            raise InputError(
                "No part of the surface has Dirichlet data, so the solution is not unique: "
                "make dirichlet_on true on some of it."
            )
        if meshed.dropped.pieces:
            self._split_boundary(meshed)
        return meshed

    def _split_boundary(self, meshed: MeshedDomain) -> None:
        triangles = boundary_triangles(meshed.mesh, self.domain.dimension)
        is_dirichlet = self._in_box(self._data.dirichlet_on)(triangles.centres)[:, 0] != 0
        self._dirichlet_part = triangles.select(is_dirichlet)
        self._neumann_part = triangles.select(~is_dirichlet)

    def terms(self, model: Model) -> tuple[MatrixTerm, ...]:
        terms, self._load, _ = nitsche(
            model.space,
            model.materials,
            self._dirichlet_part,
            self._in_box(self._data.dirichlet),
            self._parameter,
            may_be_indefinite=self.method.dirichlet_method == "nitsche",
        )
        return terms

    def load_cases(self, model: Model, operator: Operator) -> list[LoadCase]:
        data, load = self._data, self._load
        if data.neumann:
            if not len(self._neumann_part.elements):
                raise InputError(
                    "The whole surface has Dirichlet data: give dirichlet_on with neumann."
                )
            add_neumann_load(model.space, self._neumann_part, self._in_box(data.neumann), load)
        if data.body_load:
            add_body_load(model.space, self._in_box(data.body_load), load)
        return [
            LoadCase(
                dirichlet=operator.constraints.dirichlet,
                lifting=DirichletLifting(np.zeros_like(load)),
                load=load,
                no_estimate_because="Its error is measured against a known solution",
            )
        ]

    def report(self, solved: Solved[LoadCase], common: Report) -> Report:
        return common
