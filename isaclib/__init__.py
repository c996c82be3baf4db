"""Beamforming for integrated sensing and communications: sum rate against the Cramér-Rao bound."""

from .arrays import Array, beampattern, ula, upa
from .channels import rayleigh
from .design import Design
from .experiments import sweep
from .fisher import fisher_information
from .rates import mrt, rzf, sinr, zf
from .scenario import Scenario, Target
from .solvers.driver import evaluate, solve
from .units import dbm_to_watts, root_crb_degrees, watts_to_dbm

__all__ = [
    "Array",
    "Design",
    "Scenario",
    "Target",
    "beampattern",
    "dbm_to_watts",
    "evaluate",
    "fisher_information",
    "mrt",
    "rayleigh",
    "root_crb_degrees",
    "rzf",
    "sinr",
    "solve",
    "sweep",
    "ula",
    "upa",
    "watts_to_dbm",
    "zf",
]
