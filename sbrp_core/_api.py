"""The public names of `sbrp_core`."""

from sbrp_core._base.errors import InputError, PluginError, SbrpError, SbrpWarning, warn
from sbrp_core._base.options import option
from sbrp_core._base.quantities import Array
from sbrp_core._base.tables import Tabular
from sbrp_core._base.units import as_array, as_number
from sbrp_core._environments.column import Column
from sbrp_core._environments.environment import Environment
from sbrp_core._environments.flow import Flow
from sbrp_core._environments.parcel import Parcel
from sbrp_core._model.activation import Activation
from sbrp_core._model.breakup import Breakup
from sbrp_core._model.bulk import BulkState, Moment, ProcessRates
from sbrp_core._model.evolution import Evolution
from sbrp_core._model.fingerprint import Fingerprint
from sbrp_core._model.functions import kernel_from, spectrum_from
from sbrp_core._model.kernel import CollisionKernel
from sbrp_core._model.reader import SpectrumReader
from sbrp_core._model.scheme import BulkScheme
from sbrp_core._model.solver import SpectrumSolver
from sbrp_core._physics.drops import drop_mass, drop_radius
from sbrp_core._plugins.descriptions import sbrp_version as _sbrp_version
from sbrp_core._plugins.factories import (
    make_column,
    make_environment,
    make_kernel,
    make_scheme,
    make_solver,
)
from sbrp_core._plugins.hooks import hookimpl
from sbrp_core._plugins.registry import register
from sbrp_core._readers.spectra.dispatch import read_spectrum
from sbrp_core._runs.batch import simulate_many
from sbrp_core._runs.comparison import ColumnScore, Comparison, Score, compare
from sbrp_core._runs.result import ColumnResult, FlowResult, ParcelResult, Result, load
from sbrp_core._runs.simulate import simulate
from sbrp_core._runs.sweep import sweep
from sbrp_core._spectra.aerosol import Aerosol
from sbrp_core._spectra.binned import Binned, Spectra
from sbrp_core._spectra.distributions import (
    Gamma,
    GammaDiameter,
    Lognormal,
    MarshallPalmer,
    Monodisperse,
)
from sbrp_core._spectra.spectrum import Spectrum

__version__ = _sbrp_version()

__all__ = [
    "Activation",
    "Aerosol",
    "Array",
    "Binned",
    "Breakup",
    "BulkScheme",
    "BulkState",
    "CollisionKernel",
    "Column",
    "ColumnResult",
    "ColumnScore",
    "Comparison",
    "Environment",
    "Evolution",
    "Fingerprint",
    "Flow",
    "FlowResult",
    "Gamma",
    "GammaDiameter",
    "InputError",
    "Lognormal",
    "MarshallPalmer",
    "Moment",
    "Monodisperse",
    "Parcel",
    "ParcelResult",
    "PluginError",
    "ProcessRates",
    "Result",
    "SbrpError",
    "SbrpWarning",
    "Score",
    "Spectra",
    "Spectrum",
    "SpectrumReader",
    "SpectrumSolver",
    "Tabular",
    "as_array",
    "as_number",
    "compare",
    "drop_mass",
    "drop_radius",
    "hookimpl",
    "kernel_from",
    "load",
    "make_column",
    "make_environment",
    "make_kernel",
    "make_scheme",
    "make_solver",
    "option",
    "read_spectrum",
    "register",
    "simulate",
    "simulate_many",
    "spectrum_from",
    "sweep",
    "warn",
]
