"""From a kernel to a closure and its skill."""

from collections.abc import Callable
from typing import Any

import sbrp_core as sbrp
from sbrp_solvers.closure.calibration._calibration import Calibration
from sbrp_solvers.closure.calibration._clouds import CloudRange, as_threshold
from sbrp_solvers.closure.calibration._kernel_table import tabulate

_INSIDE, _BEYOND, _RAINY, _UNSEEN = 56, 12, 56, 20  # clouds of each kind


def calibrate(
    kernel: sbrp.CollisionKernel | str,
    *,
    radius: Any = (8.5e-6, 15.5e-6),
    nu: Any = (0, 4),
    threshold: Any = 40e-6,
    solver: sbrp.SpectrumSolver | str | None = None,
    progress: Callable[[float], object] | None = None,
) -> Calibration:
    """Fit the closure to a kernel, and judge it on other clouds. A poor fit gives a warning.

    :param kernel: a kernel, or its name.
    :param radius: the smallest and largest radius of the droplets' mean mass in m, or one radius.
    :param nu: the lowest and highest ν of their gamma law, or one value.
    :param threshold: the radius in m that parts cloud from rain.
    :param solver: the spectrum solver that stands for the truth, if not the default one.
    :param progress: called with the share of the work that is done.
    """
    # Every command imports this module, and few need the fit.
    from importlib import metadata

    from sbrp_solvers.closure.calibration import _ensemble, _rivals, _training, _trials

    kernel = sbrp.make_kernel(kernel)
    solver = sbrp.make_solver(solver) if solver else sbrp.make_solver()
    clouds = CloudRange(radius, nu)
    threshold = as_threshold(threshold, clouds)

    def between(first: float, last: float) -> Callable[[float], object]:
        return lambda share: progress and progress(first + share * (last - first))

    table = tabulate(kernel, threshold)
    ensemble = [
        *clouds.unseen(_UNSEEN),
        *clouds.inside(_INSIDE),
        *clouds.beyond(_BEYOND, threshold),
        *clouds.rainy(_RAINY, threshold),
    ]
    truths = _ensemble.solve(ensemble, kernel, solver, threshold, between(0, 0.3))
    unseen, fitted = truths[:_UNSEEN], truths[_UNSEEN:]
    formula = _training.train(fitted, table, threshold, between(0.3, 0.85))

    # The rivals are spared the clouds outside the range, which could only cost them skill in it.
    entrants = {
        "calibrated": _rivals.Entrant(threshold, formula.rates, {}),
        "sbrp": _rivals.best_constants(fitted[:_INSIDE], kernel, threshold),
        **_rivals.published(kernel),
    }
    if usable := _trials.raining(fitted[:_INSIDE], entrants["sb2001"].threshold):
        entrants["sb2001 refitted"] = _rivals.refitted_sb2001(usable, table, threshold)
    trials = {
        name: _trials.try_out(entrant, judged)
        for name, entrant in entrants.items()
        if (judged := _trials.raining(unseen, entrant.threshold))
    }
    between(0.85, 1)(1)
    calibration = Calibration(
        kernel=str(kernel),
        clouds=clouds,
        made_with=f"sbrp {metadata.version('sbrp')}, solver {solver}",
        skill={name: _trials.summarise(it, entrants[name].options) for name, it in trials.items()},
        formula=formula,
        trials=trials,
    )
    if calibration.shortfalls:
        sbrp.warn(
            f"The fit is poor: {'; '.join(calibration.shortfalls)}. Four moments may not capture "
            "this kernel over so wide a range. Try a narrower one, or another threshold."
        )
    return calibration
