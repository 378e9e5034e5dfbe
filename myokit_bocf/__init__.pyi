from . import paper as paper
from ._calibration.calibrate import calibrate as calibrate
from ._calibration.result import Result as Result
from ._calibration.result import load_result as load_result
from ._calibration.surrogates.build import build_surrogate as build_surrogate
from ._calibration.surrogates.surrogate import Surrogate as Surrogate
from ._calibration.uncertainty.confidence import Confidence as Confidence
from ._cohorts.run import Cohort as Cohort
from ._cohorts.run import calibrate_cohort as calibrate_cohort
from ._comparison.compare import compare as compare
from ._comparison.twin import twin as twin
from ._errors import Error as Error
from ._errors import InputError as InputError
from ._errors import SetupError as SetupError
from ._experiments.sweep import sweep as sweep
from ._models import load_model as load_model
from ._models import model_path as model_path
from ._recordings.measuring.measure import measure as measure
from ._recordings.reading.read import read_trace as read_trace
from ._recordings.trace import Trace as Trace
from ._tissue.cable import cable as cable
from ._tissue.sheet import sheet as sheet

__version__: str
