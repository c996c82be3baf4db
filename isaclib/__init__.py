"""Beamforming for integrated sensing and communications: sum rate against the Cramér-Rao bound."""

from .arrays import Array, array_at, beampattern, ula, upa
from .channels import line_of_sight, multipath, rayleigh, rician
from .convex.bound import upper_bound
from .convex.branch import Certificate, branch_and_bound
from .design import Design
from .echo import Echo
from .estimation import estimate_targets, simulate_echo
from .experiments import sweep
from .files.channels import load_channels
from .files.designs import load_design, save_design
from .fisher import echo_snr, fisher_information
from .ofdm import OFDM
from .radiated import Radiated
from .rates import mrt, rzf, sinr, zf
from .scenario import Scenario, Target
from .solvers.driver import solve
from .solvers.score import evaluate
from .specification import maximize_rate, minimize_crb, minimize_power
from .tradeoff import choose_delta
from .units import dbm_to_watts, root_crb_degrees, watts_to_dbm

__all__ = [
    "Array",
    "Certificate",
    "Design",
    "Echo",
    "OFDM",
    "Radiated",
    "Scenario",
    "Target",
    "array_at",
    "beampattern",
    "branch_and_bound",
    "choose_delta",
    "dbm_to_watts",
    "echo_snr",
    "estimate_targets",
    "evaluate",
    "fisher_information",
    "line_of_sight",
    "load_channels",
    "load_design",
    "maximize_rate",
    "minimize_crb",
    "minimize_power",
    "mrt",
    "multipath",
    "rayleigh",
    "rician",
    "root_crb_degrees",
    "rzf",
    "save_design",
    "simulate_echo",
    "sinr",
    "solve",
    "sweep",
    "ula",
    "upa",
    "upper_bound",
    "watts_to_dbm",
    "zf",
]
