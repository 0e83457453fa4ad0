"""Poisson's equation and elasticity with given loads and boundary data."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator

from scanfem.analyses.boundary_value import BoundaryValueProblem, ProblemData
from scanfem.analyses.steps.building import build_model
from scanfem.analyses.steps.solving import solve_model
from scanfem.api.inputs import Material, as_points, require
from scanfem.api.solid import Solid, domain_of
from scanfem.base.errors import InputError
from scanfem.base.settings import ProblemSettings, SolverSettings
from scanfem.fields.error_norms import Errors, error_norms
from scanfem.fields.field import Field
from scanfem.materials.conduction import IsotropicConductor
from scanfem.materials.elasticity import IsotropicElastic
from scanfem.materials.material import Material as ConstitutiveModel
from scanfem.runtime.kernels import Array
from scanfem.runtime.threads import using_threads
from scanfem.solve.preconditioners import MultigridOptions, build_preconditioner
from scanfem.terms.loads import Data

Given = Callable[..., ArrayLike] | ArrayLike


class Problem:
    """-div(flux) = body_load, with the flux grad u or, given a material, the stress.

    Plane elasticity is plane strain. Data are constants, or functions of (n, d) positions that give
    (n,) for Poisson's equation and (n, d) for elasticity. They must be smooth and defined a cell's
    width beyond the solid.

    Args:
        solid: From `segment` or `immerse`. Its surface includes where the box cuts it.
        material: None for Poisson's equation.
        body_load: The source, or the force per volume.
        dirichlet: The value of u on the surface where `dirichlet_on`, a function of positions, is
            true; by default everywhere.
        neumann: The normal flux or the traction on the rest; as a function, of positions and
            outward normals.
        options: See `docs/problems.md`.

    Attributes:
        dofs: The number of unknowns.
        settings: The options as resolved.
        warnings: Sentences, such as that pieces with no Dirichlet data were dropped.
    """

    def __init__(
        self,
        solid: Solid,
        material: Material | None = None,
        *,
        body_load: Given | None = None,
        dirichlet: Given = 0.0,
        dirichlet_on: Given = True,
        neumann: Given | None = None,
        **options: Any,
    ) -> None:
        domain = domain_of(solid)
        model: ConstitutiveModel = IsotropicConductor((1.0,))
        if material is not None:
            require(material, Material, "scanfem.Material(youngs_modulus)")
            if material.modulus_law or not material.youngs_modulus:
                raise InputError("A Problem has one modulus: give a Material without a law.")
            model = IsotropicElastic.from_modulus(material.youngs_modulus, material.poisson_ratio)
            if domain.plane == "stress":
                raise InputError("A Problem is in plane strain: read the image with that.")
        if (
            misplaced := options.keys()
            & SolverSettings.model_fields - ProblemSettings.model_fields.keys()
        ):
            raise InputError(f"{min(misplaced)!r} is a setting of the solver: give it to solve().")
        settings, shape = (
            ProblemSettings.checked(options),
            model.physics.value_shape(domain.dimension),
        )
        data = ProblemData(
            None if body_load is None else _checked(body_load, "body_load", shape),
            _checked(dirichlet, "dirichlet", shape),
            _checked(dirichlet_on, "dirichlet_on", ()),
            None if neumann is None else _checked(neumann, "neumann", shape),
        )
        analysis = BoundaryValueProblem(domain, model, data, settings)
        with using_threads(settings.threads):
            self._model, self._operator, (self._case,) = build_model(
                analysis, analysis.discretization, {}
            )
        self.dofs = self._operator.constraints.unknowns
        self.settings = analysis.method.model_dump()
        self.warnings = self._model.meshed.dropped_warnings(analysis.why_dropped)

    def matrix(self) -> csr_array:
        """The symmetric matrix, with every term, on the unknowns that aggregation leaves."""
        with using_threads(self.settings["threads"]):
            return self._operator.free_matrix()

    def right_hand_side(self) -> Array:
        """The load on those unknowns."""
        operator = self._operator
        return operator.constraints.restrict(np.array(self._case.load))[operator.free]

    def preconditioner(self, **options: Any) -> LinearOperator:
        """The approximate inverse of `matrix()` that `solve` would use. Multigrid is a V-cycle."""
        operator, settings = self._operator, self._solver_settings(options)
        with using_threads(settings.threads):
            apply = build_preconditioner(operator, settings, MultigridOptions(linear=True)).apply

        def times(vector: Array) -> Array:
            field = np.zeros(operator.free.shape)
            field[operator.free] = vector.ravel()
            return apply(field)[operator.free]

        return LinearOperator((self.dofs, self.dofs), times, times, dtype=np.float64)

    def solve(self, **options: Any) -> "Approximation":
        """Solve with the solver's options. Raises SolveError if it does not converge."""
        settings = self._solver_settings(options)
        with using_threads(settings.threads):
            solved = solve_model(self._model, self._operator, [self._case], settings, {})
        return Approximation(solved.field, solved.cases[0].residuals, settings.threads)

    def _solver_settings(self, options: dict[str, Any]) -> SolverSettings:
        shared = {name: self.settings[name] for name in ("threads", "max_memory")}
        return SolverSettings.checked(shared | options).for_solver(BoundaryValueProblem.tolerance)


class Approximation:
    """What `Problem.solve` returns.

    Attributes:
        iterations: The solver's steps.
        residuals: The residual's norm after each, over that at the start.
    """

    def __init__(self, field: Field, residuals: list[float], threads: int | None) -> None:
        self._field, self._threads = field, threads
        self._dimension = sum(basis.degree > 0 for basis in field.bases)
        self._shape = field.physics.value_shape(self._dimension)
        self.iterations, self.residuals = len(residuals), residuals

    def value(self, points: ArrayLike) -> Array:
        """u at (n, d) positions: (n,), or (n, d) for elasticity. NaN outside the solid."""
        return self._derivatives(points)[..., 0]

    def gradient(self, points: ArrayLike) -> Array:
        """(n, d), or for elasticity [point, component, axis]."""
        return self._derivatives(points)[..., 1 : self._dimension + 1]

    def errors(self, value: Given, gradient: Given) -> Errors:
        """The errors `l2`, `energy` and `boundary_gradient` against a solution and its gradient."""
        exact = _checked(value, "value", self._shape)
        slope = _checked(gradient, "gradient", (*self._shape, self._dimension))
        shape = (-1, int(np.prod(self._shape)), self._dimension)
        with using_threads(self._threads):
            return error_norms(self._field, exact, lambda points: slope(points).reshape(shape))

    def _derivatives(self, points: ArrayLike) -> Array:
        positions = as_points(points, self._dimension)
        local = np.full((positions.size // self._dimension, 3), 0.5)
        local[:, : self._dimension] = positions.reshape(-1, self._dimension)
        local = self._field.placement.to_box(local)
        with using_threads(self._threads):
            found = self._field.derivatives(local, self._field.mesh.locate(local))
        found = found[:, : int(np.prod(self._shape))]  # a plane vector is stored with a zero z
        return found.reshape(*positions.shape[:-1], *self._shape, 4)


def _checked(given: Given, name: str, shape: tuple[int, ...]) -> Data:
    """A function whose values are (n, numbers), or an error that says what `given` should give."""

    def data(points: Array, *normals: Array) -> Array:
        found = given(points, *normals) if callable(given) else given
        wanted = (len(points), *shape)
        try:
            values = np.asarray(found, np.float64)
        except (TypeError, ValueError):
            raise InputError(
                f"{name} does not give numbers: return an array of {wanted}."
            ) from None
        if values.shape not in (wanted, shape) and (values.shape or values != 0):
            raise InputError(f"{name} gives the shape {values.shape}: return one of {wanted}.")
        if not np.isfinite(values).all():
            raise InputError(f"{name} gives NaN or infinity: define it a cell beyond the solid.")
        return np.broadcast_to(values, wanted).reshape(len(points), -1)

    return data
