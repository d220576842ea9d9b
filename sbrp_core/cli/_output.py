"""Results go to standard output; progress and notes go to standard error."""

import contextlib
import json
import math
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from sbrp_core._base.tables import terminal_width, text_table
from sbrp_core._base.text import printable

_PATIENCE = 0.5  # s of work before a progress bar appears
_LOG_EVERY = 5.0  # s between lines of progress when standard error is not a terminal


def print_text(text: object = "") -> None:
    """Print a result as plain text."""
    print(printable(text))


def note(text: object) -> None:
    """Tell the user something that is not the result."""
    print(printable(text), file=sys.stderr)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], *, left: int = 1) -> None:
    """Print aligned columns, of which the first `left` are set flush left.

    Nothing is cut short: in a narrow terminal, text is wrapped and the table continues below.
    """
    print(text_table(header, rows, left, terminal_width()))


def print_json(data: Any) -> None:
    """Print strict JSON: arrays become lists, and NaN and infinity become null."""
    print(json.dumps(_strict(data), indent=2, allow_nan=False, default=str))


def _strict(data: Any) -> Any:
    if isinstance(data, np.ndarray | np.generic):
        return _strict(data.tolist())
    if isinstance(data, dict):
        return {key: _strict(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [_strict(value) for value in data]
    return None if isinstance(data, float) and not math.isfinite(data) else data


@contextlib.contextmanager
def progress_bar(description: str) -> Iterator[Callable[[float], None]]:
    """Give a function to call with the share of the work that is done. Quick work shows nothing."""
    share = 0.0
    finished = threading.Event()

    def report(done: float) -> None:
        nonlocal share
        share = done

    def log() -> None:
        while not finished.wait(_LOG_EVERY):
            note(f"{description}: {share:.0%}")

    def draw() -> None:
        if finished.wait(_PATIENCE):
            return
        from rich import console, markup, progress

        with progress.Progress(
            *progress.Progress.get_default_columns(),
            progress.TimeElapsedColumn(),
            console=console.Console(stderr=True),
            transient=True,
            redirect_stdout=False,
        ) as bar:
            task = bar.add_task(markup.escape(printable(description)), total=1)
            while not finished.wait(0.1):
                bar.update(task, completed=share)

    watcher = threading.Thread(target=draw if sys.stderr.isatty() else log, daemon=True)
    watcher.start()
    try:
        yield report
    finally:
        finished.set()
        watcher.join()
