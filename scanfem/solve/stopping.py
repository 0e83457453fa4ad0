"""When the solver stops: at a tolerance, which a coarse grid's own error may loosen."""

from typing import NamedTuple

import numpy as np

from scanfem.base.settings import SolverSettings

_SOLVER_SHARE = 0.05  # of the two-level difference, in the energy norm
_COMPLIANT = 0.1  # a solution's energy over the lifting's, below which it gets less leeway
_PER_UNIT = 1000  # a loosened tolerance is a whole number of thousandths


class StoppingRule(NamedTuple):
    """Tolerances are for the relative error in the energy norm."""

    tolerance: float
    max_iterations: int
    loosest: float = 0.0  # up to which the tolerance may be loosened

    @classmethod
    def of(cls, settings: SolverSettings, loosest: float = 0.0) -> "StoppingRule":
        """From settings that have their defaults."""
        assert settings.tolerance is not None and settings.max_iterations is not None
        return cls(settings.tolerance, settings.max_iterations, loosest)

    def for_compliance(self, relaxed: float) -> "StoppingRule":
        """`relaxed` is the solution's energy over the lifting's.

        A reaction is the work on a uniform strain, like the lifting's. So its error is the
        solver's times the root of that strain's energy over the solution's.
        """
        return self._replace(loosest=self.loosest * min(np.sqrt(relaxed / _COMPLIANT), 1.0))

    def below_grid_error(self, gain: float) -> float:
        """The tolerance. `gain` is the two-level difference's share of the energy."""
        wanted = min(self.loosest, _SOLVER_SHARE * np.sqrt(gain))
        return max(self.tolerance, float(np.floor(wanted * _PER_UNIT)) / _PER_UNIT)
