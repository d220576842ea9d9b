"""Finding a closure, and writing it in a language."""

import json
import os

import sbrp_core as sbrp
from sbrp_core.files import read_text
from sbrp_solvers.export import _four_moments, _warm_rain
from sbrp_solvers.export._header import header
from sbrp_solvers.export._languages import SMALLEST, C, Fortran
from sbrp_solvers.fitting._kernel_table import SHIPPED_KERNELS
from sbrp_solvers.four_moment import _closure
from sbrp_solvers.four_moment._closure import Calibration
from sbrp_solvers.learned._closure import FORMAT, SHIPPED, MultimomentCalibration, shipped

_SHIPPED = {"calibrated": SHIPPED_KERNELS, **SHIPPED}  # by scheme, in the order of the defaults


def export(
    closure: Calibration | MultimomentCalibration | str | os.PathLike[str],
    language: str = "fortran",
    *,
    precision: str = "double",
    name: str = "sbrp_closure",
    scheme: str | None = None,
) -> str:
    """The text of one source file with a closure's routines.

    :param closure: what a calibration returned, the path of its file, or a shipped closure's name.
    :param language: ``fortran`` or ``c``.
    :param precision: ``double`` or ``single``.
    :param name: of the Fortran module, and the start of each routine's name.
    :param scheme: ``learned`` or ``multimoment``, for a whole warm-rain scheme, or ``calibrated``,
        for the collisions of four moments. It is needed only for the name of a kernel.
    """
    language, precision = str(language).lower(), str(precision).lower()
    if language not in ("fortran", "c"):
        raise sbrp.InputError(f"language cannot be {language!r}. Choose fortran or c.")
    if precision not in SMALLEST:
        raise sbrp.InputError(f"precision cannot be {precision!r}. Choose double or single.")
    calibration = as_calibration(closure, scheme)
    syntax = Fortran(precision) if language == "fortran" else C(precision)
    if isinstance(calibration, Calibration):
        return _four_moments.source(
            calibration.formula, syntax, name, header(calibration, language)
        )
    return _warm_rain.source(calibration, syntax, name, header(calibration, language))


def as_calibration(
    closure: Calibration | MultimomentCalibration | str | os.PathLike[str], scheme: str | None
) -> Calibration | MultimomentCalibration:
    """The closure, which must be of the scheme if one is named."""
    scheme = scheme if scheme is None else str(scheme).lower()
    if scheme not in (None, *_SHIPPED):
        raise sbrp.InputError(f"Scheme {scheme!r:.60} has no export. Choose {', '.join(_SHIPPED)}.")
    if not isinstance(closure, Calibration | MultimomentCalibration):
        closure = _loaded(closure, scheme)
    if scheme not in (None, own := getattr(closure, "scheme", "calibrated")):
        raise sbrp.InputError(
            f"This closure is one of scheme {own}, not {scheme}. Leave the scheme out, or make "
            f"another with `sbrp calibrate --scheme {scheme}`."
        )
    return closure


def _loaded(
    closure: str | os.PathLike[str], scheme: str | None
) -> Calibration | MultimomentCalibration:
    names = dict.fromkeys(name for own in _SHIPPED.values() for name in own)
    if isinstance(closure, str) and closure in names and not os.path.isfile(closure):
        having = [name for name, own in _SHIPPED.items() if closure in own]
        scheme = scheme if scheme in having else having[0]
        return _closure.shipped(closure) if scheme == "calibrated" else shipped(closure, scheme)
    if (
        isinstance(closure, str)
        and closure.replace("-", "").isalnum()
        and not os.path.exists(closure)
    ):
        raise sbrp.InputError(
            f"There is no such file as {closure!r:.60}, and only {', '.join(names)} are shipped. "
            "For another kernel, make a file with `sbrp calibrate`."
        )
    # Either reader then says what is wrong with a file that is neither.
    mark = json.dumps(FORMAT.name)
    return (MultimomentCalibration if mark in read_text(closure) else Calibration).load(closure)


def c_header(source: str) -> str:
    """The part of a C file that declares its routines, for C and C++ to include."""
    return source.partition("\n/* ---- The implementation")[0]
