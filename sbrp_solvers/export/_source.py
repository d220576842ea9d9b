"""Finding a closure, and writing it in a language."""

import json
import os

import sbrp_core as sbrp
from sbrp_core.files import read_text
from sbrp_solvers.export import _four_moments, _multimoment
from sbrp_solvers.export._header import header
from sbrp_solvers.export._languages import SMALLEST, C, Fortran
from sbrp_solvers.fitting._kernel_table import SHIPPED_KERNELS
from sbrp_solvers.four_moment import _closure
from sbrp_solvers.four_moment._closure import Calibration
from sbrp_solvers.learned import _closure as _multimoment_closure
from sbrp_solvers.learned._closure import MultimomentCalibration

_SCHEMES = {Calibration: "calibrated", MultimomentCalibration: "multimoment"}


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
    :param scheme: ``calibrated``, for the collisions of four moments, or ``multimoment``, for a
        whole warm-rain scheme. It is needed only for the name of a kernel, which has both.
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
    return _multimoment.source(calibration.formula, syntax, name, header(calibration, language))


def as_calibration(
    closure: Calibration | MultimomentCalibration | str | os.PathLike[str], scheme: str | None
) -> Calibration | MultimomentCalibration:
    """The closure, which must be of the scheme if one is named."""
    scheme = scheme if scheme is None else str(scheme).lower()
    if scheme not in (None, *_SCHEMES.values()):
        raise sbrp.InputError(
            f"Scheme {scheme!r:.60} has no export. Choose calibrated or multimoment."
        )
    if not isinstance(closure, Calibration | MultimomentCalibration):
        closure = _loaded(closure, scheme)
    if scheme not in (None, own := _SCHEMES[type(closure)]):
        raise sbrp.InputError(
            f"This closure is one of scheme {own}, not {scheme}. Leave the scheme out, or make "
            f"another with `sbrp calibrate --scheme {scheme}`."
        )
    return closure


def _loaded(
    closure: str | os.PathLike[str], scheme: str | None
) -> Calibration | MultimomentCalibration:
    names = (*SHIPPED_KERNELS, _multimoment_closure.VARIED)
    if isinstance(closure, str) and closure in names and not os.path.isfile(closure):
        four_moments = scheme != "multimoment" and closure in SHIPPED_KERNELS
        return (_closure.shipped if four_moments else _multimoment_closure.shipped)(closure)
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
    mark = json.dumps(_multimoment_closure.FORMAT.name)
    return (MultimomentCalibration if mark in read_text(closure) else Calibration).load(closure)
