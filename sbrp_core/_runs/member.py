"""One member of a sweep: the work that is sent to a thread or to another machine."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sbrp_core._model.errors import SbrpError, collected_warnings
from sbrp_core._model.history import SERIES
from sbrp_core._runs.simulate import simulate
from sbrp_core.files._journal import Outcome


def run_member(
    case: tuple[Any, ...], settings: dict[str, Any], progress: Callable[[float], None] | None
) -> Outcome:
    """Simulate one (cloud, kernel, method). Its failure is part of the outcome, not raised."""
    with collected_warnings() as warnings:
        try:
            run = simulate(*case, progress=progress, **settings)
        except Exception as error:
            return failure(error)
        onsets = {"t10": run.onset(0.1), "t50": run.onset(0.5)}
    scalars = {
        **onsets,
        "end_time": float(run.time[-1]),
        "threshold": run.threshold,
        "cpu_seconds": run.cpu_seconds,
    }
    series = np.array([getattr(run, name) for name in SERIES])
    return Outcome(series, scalars, run.case.method.label, " ".join(dict.fromkeys(warnings)))


def failure(error: BaseException) -> Outcome:
    cause = str(error) if isinstance(error, SbrpError) else f"{type(error).__name__}: {error}"
    return Outcome(np.empty((len(SERIES), 0)), {}, "", cause)
