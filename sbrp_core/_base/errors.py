"""The errors and warnings that sbrp raises on purpose."""

import contextlib
import contextvars
import difflib
import sys
import warnings
from collections.abc import Iterable, Iterator
from types import FrameType


class SbrpError(Exception):
    """Base of every error that sbrp raises on purpose."""


class InputError(SbrpError, ValueError):
    """A value, name or file from the user cannot be used."""


class PluginError(SbrpError):
    """A kernel, solver, scheme or reader broke its contract."""


class SbrpWarning(UserWarning):
    """The work goes on, but its result may not be what the user meant."""


_collector = contextvars.ContextVar[list[str] | None]("collector", default=None)


@contextlib.contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Gather this thread's `warn` messages, which `warnings.catch_warnings` cannot do safely."""
    messages: list[str] = []
    token = _collector.set(messages)
    try:
        yield messages
    finally:
        _collector.reset(token)


def warn(message: str) -> None:
    """Issue an `SbrpWarning` that points at the user's line, however deep the call."""
    if (messages := _collector.get()) is not None:
        messages.append(message)
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith(("sbrp_", "numpy.")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, SbrpWarning, stacklevel=level)


def suggest(name: str, choices: Iterable[str]) -> str:
    """The rest of an "unknown name" message: the nearest choice, then all of them."""
    known = sorted(choices)
    if not known:
        return "There are none to choose from."
    nearest = difflib.get_close_matches(str(name).lower(), known, n=1, cutoff=0.5)
    guess = f"Did you mean {nearest[0]!r}? " if nearest else ""
    return f"{guess}Choose from: {', '.join(known)}."


def array_hint(error: BaseException) -> str:
    """The remedy, if this is the error of code that was written for one number and got an array."""
    text = str(error)
    if "truth value of an array" in text:
        return (
            " It is called with arrays: write np.where(condition, a, b) for `if`, and np.maximum "
            "and np.minimum for max and min."
        )
    if "can be converted to" in text and "scalar" in text:
        return " It is called with arrays: write np.sqrt, np.exp and so on for those of `math`."
    return ""
