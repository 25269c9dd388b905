"""H-infinity model reduction and data fitting for python-control."""

from control_iha._api.classics import compare_reductions, hankel_reduce
from control_iha._api.closed_loop import reduce_controller
from control_iha._api.delay import fit_dead_time
from control_iha._api.exports import state_maps, write_spice
from control_iha._api.irka import irka
from control_iha._api.loewner import loewner_realization
from control_iha._api.reduce import iha_reduce
from control_iha._api.scheduled import reduce_family, scheduled_system
from control_iha._boundary.files.load import load_system
from control_iha._boundary.sparse_system import SparseStateSpace
from control_iha._reports.comparison import Comparison
from control_iha._reports.controller import ControllerReport
from control_iha._reports.dead_time_report import DeadTimeReport
from control_iha._reports.family_report import FamilyReport
from control_iha._reports.fit import FitReport
from control_iha._reports.maps import StateMaps
from control_iha._reports.reduction import IrkaReport, ReductionReport
from control_iha._runtime.calls import ReductionWarning

__version__ = "0.5.0"

__all__ = [
    "Comparison",
    "ControllerReport",
    "DeadTimeReport",
    "FamilyReport",
    "FitReport",
    "IrkaReport",
    "ReductionReport",
    "ReductionWarning",
    "SparseStateSpace",
    "StateMaps",
    "compare_reductions",
    "fit_dead_time",
    "hankel_reduce",
    "iha_reduce",
    "irka",
    "load_system",
    "loewner_realization",
    "reduce_controller",
    "reduce_family",
    "scheduled_system",
    "state_maps",
    "write_spice",
]
