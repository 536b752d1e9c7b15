from .arrays.fitting import HelmetFitError, fit_array
from .arrays.housings import Collisions, find_collisions
from .arrays.idealized import make_helmet_array, make_hemisphere_array
from .arrays.patch import make_patch_array
from .arrays.scalp import make_scalp_array
from .arrays.squid import make_squid_array
from .arrays.volumes import SamplingVolume, make_helmet_volume, make_scalp_volume
from .cleaning.quality.calibration import Calibration, calibrate_array
from .cleaning.quality.check import RecordingCheck, check_recording
from .cleaning.quality.fault import Fault
from .cleaning.recording import clean_recording
from .cleaning.result import Cleaning
from .cleaning.stages.amm import compute_proj_amm
from .cleaning.stages.bursts import Burst
from .cleaning.stages.spatial import SpatialFilter, read_filter
from .cleaning.stages.temporal_amm import amm_filter
from .cleaning.transfer.gains import SignalTransfer
from .cleaning.transfer.measuring import compute_signal_transfer
from .cleaning.tuning.candidate import FilterCandidate
from .cleaning.tuning.result import FilterTuning
from .cleaning.tuning.tune import tune_maxwell_filter
from .design.history import DesignHistory
from .design.optimize import optimize_array
from .design.sensor_count import SensorCount, find_fewest_sensors
from .design.slots import select_slots
from .head.anatomy import Anatomy, read_anatomy
from .head.forward import make_forward
from .head.regions import BrainRegion, list_regions, make_region
from .head.wearers import Wearers, make_wearers
from .helmet.coregistration import coregister_array
from .helmet.printing import write_helmet, write_holder
from .helmet.solid import HelmetSolid
from .io.reading import read_array
from .io.recordings import read_recording
from .io.writing import write_array
from .metrics.multipoles.data_snr import compute_data_snr
from .metrics.multipoles.even_arrays import (
    SpatialResolution,
    compute_resolution,
    compute_resolution_index,
)
from .metrics.multipoles.functional_fit import (
    compute_forward_dimension,
    fit_functional_parameters,
)
from .metrics.multipoles.parameters import (
    MultipoleParameters,
    compute_anatomical_parameters,
)
from .metrics.multipoles.real_arrays import (
    compute_array_resolution,
    compute_signal_space_dimension,
)
from .metrics.rejection.attenuation import compute_attenuation
from .metrics.rejection.leverage import compute_leverage
from .metrics.rejection.noise_amplification import (
    NoiseAmplification,
    compute_noise_amplification,
)
from .metrics.sampling.aliasing import Aliasing, compute_aliasing
from .metrics.sampling.variance_explained import (
    compute_sufficient_order,
    compute_sufficient_rank,
    compute_variance_explained,
)
from .metrics.sensitivity.capacity import compute_information_capacity
from .metrics.sensitivity.localization import compute_localization_error
from .metrics.sensitivity.trials import compute_trials_needed
from .metrics.separation.discrimination import Discrimination, compute_discrimination
from .metrics.separation.isr import SourceResolution, compute_isr
from .metrics.separation.point_spread import compute_point_spread
from .metrics.separation.tolerances import (
    ErrorBudget,
    IsrSweep,
    compute_error_budget,
    sweep_isr,
)
from .report.document import make_report
from .scorecard.evaluation import Comparison, compare_arrays, evaluate_array
from .scorecard.scores import ArrayScores
from .sensors.basis import compute_multipole_basis
from .sensors.info import make_array_info
from .sensors.models import SensorModel, make_sensor_model
from .simulation.errors import perturb_array
from .simulation.recording import simulate_recording
from .study.running import clean_study
from .sweeps.grid import sweep
from .viz.curves import plot_attenuation, plot_variance_explained
from .viz.layout import plot_array
from .viz.resolution import plot_resolution
from .viz.sources import plot_source_map
from .viz.sweep import plot_sweep

__version__: str
__all__ = [
    "Aliasing",
    "Anatomy",
    "ArrayScores",
    "BrainRegion",
    "Burst",
    "Calibration",
    "Cleaning",
    "Collisions",
    "Comparison",
    "DesignHistory",
    "Discrimination",
    "ErrorBudget",
    "Fault",
    "FilterCandidate",
    "FilterTuning",
    "HelmetFitError",
    "HelmetSolid",
    "IsrSweep",
    "MultipoleParameters",
    "NoiseAmplification",
    "RecordingCheck",
    "SamplingVolume",
    "SensorCount",
    "SensorModel",
    "SignalTransfer",
    "SourceResolution",
    "SpatialFilter",
    "SpatialResolution",
    "Wearers",
    "amm_filter",
    "calibrate_array",
    "check_recording",
    "clean_recording",
    "clean_study",
    "compare_arrays",
    "compute_aliasing",
    "compute_anatomical_parameters",
    "compute_array_resolution",
    "compute_attenuation",
    "compute_data_snr",
    "compute_discrimination",
    "compute_error_budget",
    "compute_forward_dimension",
    "compute_information_capacity",
    "compute_isr",
    "compute_leverage",
    "compute_localization_error",
    "compute_multipole_basis",
    "compute_noise_amplification",
    "compute_point_spread",
    "compute_proj_amm",
    "compute_resolution",
    "compute_resolution_index",
    "compute_signal_space_dimension",
    "compute_signal_transfer",
    "compute_sufficient_order",
    "compute_sufficient_rank",
    "compute_trials_needed",
    "compute_variance_explained",
    "coregister_array",
    "evaluate_array",
    "find_collisions",
    "find_fewest_sensors",
    "fit_array",
    "fit_functional_parameters",
    "list_regions",
    "make_array_info",
    "make_forward",
    "make_helmet_array",
    "make_helmet_volume",
    "make_hemisphere_array",
    "make_patch_array",
    "make_region",
    "make_report",
    "make_scalp_array",
    "make_scalp_volume",
    "make_sensor_model",
    "make_squid_array",
    "make_wearers",
    "optimize_array",
    "perturb_array",
    "plot_array",
    "plot_attenuation",
    "plot_resolution",
    "plot_source_map",
    "plot_sweep",
    "plot_variance_explained",
    "read_anatomy",
    "read_array",
    "read_filter",
    "read_recording",
    "select_slots",
    "simulate_recording",
    "sweep",
    "sweep_isr",
    "tune_maxwell_filter",
    "write_array",
    "write_helmet",
    "write_holder",
]
