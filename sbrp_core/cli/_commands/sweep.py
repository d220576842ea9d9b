"""`sbrp sweep`."""

import contextlib
import itertools
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from sbrp_core._model.errors import InputError
from sbrp_core._model.spectrum import Spectrum
from sbrp_core._model.units import as_number
from sbrp_core._plugins.describing import rebuild_spectrum
from sbrp_core._plugins.making import DEFAULT_SOLVER, make_solver, scheme_by_name
from sbrp_core._runs import guards
from sbrp_core._runs.plan import side_by_side
from sbrp_core._runs.sweep import sweep as run_sweep
from sbrp_core.cli import _flags
from sbrp_core.cli._output import note, print_json, print_table, print_text, progress_bar
from sbrp_core.cli._setup import formula_flags, measured
from sbrp_core.cli._summary import shown

_ROWS = 24
_UNITS = {"water": "kg/m3", "radius": "m", "number": "m-3", "nu": "", "sigma": ""}
_TRAILING_UNIT = re.compile(r"\s*[-+]?[\d.]+(?:[eE][-+]?\d+)?(.*)", re.DOTALL)


def _many(text: str, metavar: str = "VALUES") -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="Members")


def sweep(
    context: typer.Context,
    case: _flags.CaseFile = None,  # noqa: ARG001 - its callback has done the work
    water: Annotated[list[str] | None, _many("A list, 0.5,1,2g/m3; 1g/m3 by default.")] = None,
    radius: Annotated[list[str] | None, _many("Or a range, 9:15:1um; 10um by default.")] = None,
    number: Annotated[list[str] | None, _many("In place of water or radius.")] = None,
    nu: Annotated[list[str] | None, _many("Shapes of the gamma law.")] = None,
    sigma: Annotated[list[str] | None, _many("Widths of a lognormal law instead.")] = None,
    spectrum: Annotated[list[Path] | None, _many("A measured spectrum instead.", "FILE")] = None,
    read: _flags.ReadFlag = None,
    kernel: Annotated[list[str] | None, _many("A kernel; hall by default.", "NAME")] = None,
    solver: Annotated[list[str] | None, _many("A spectrum solver.", "NAME")] = None,
    scheme: Annotated[list[str] | None, _many("A bulk scheme.", "NAME")] = None,
    paired: Annotated[
        bool, typer.Option(help="Take the lists side by side, not all pairs.")
    ] = False,
    duration: _flags.DurationFlag = None,
    every: _flags.EveryFlag = None,
    threshold: _flags.ThresholdFlag = None,
    air_density: _flags.AirDensityFlag = None,
    until: _flags.UntilFlag = None,
    output: Annotated[Path, typer.Option(metavar="FILE", help="The dataset.")] = Path("sweep.nc"),
    workers: Annotated[int | None, typer.Option(help="Threads; by default one a core.")] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster instead.")
    ] = None,
    as_json: _flags.JsonFlag = False,
) -> None:
    """Run many clouds, kernels and methods into one dataset.

    Every flag under Members can be repeated. After an interruption, the same command resumes.
    """
    lists = {"water": water, "radius": radius, "number": number, "nu": nu, "sigma": sigma}
    formula = formula_flags(context, lists, spectrum)
    clouds = _clouds(formula, paired) if formula else [measured(it, read) for it in spectrum or []]
    methods = [*map(make_solver, solver or []), *map(scheme_by_name, scheme or [])]
    settings = _flags.given(
        duration=duration, every=every, threshold=threshold, air_density=air_density, until=until
    )
    with _telling_how_to_resume(), progress_bar("Sweeping") as progress:
        dataset = run_sweep(
            clouds,
            kernel or ["hall"],
            methods or [DEFAULT_SOLVER],
            paired=paired,
            output=output,
            executor=scheduler,
            workers=workers,
            progress=progress,
            **settings,
        )
    note(f"Wrote {output}")
    with dataset:
        _print_members(dataset, as_json)
        if dataset["failed"].all():
            raise typer.Exit(1)


@contextlib.contextmanager
def _telling_how_to_resume() -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        note("Interrupted. The finished members are kept, and the same command resumes.")
        raise


def _numbers(text: str, name: str) -> list[float]:
    """The values of "1,2,5um" or "9:15:2um". The last unit serves numbers that have none."""
    parts = re.split("[,:]", text)
    units = [match[1] if (match := _TRAILING_UNIT.fullmatch(part)) else "?" for part in parts]
    values = [
        as_number(part if unit.strip() else part + units[-1], name, _UNITS[name])
        for part, unit in zip(parts, units, strict=True)
    ]
    if ":" not in text:
        return values
    if "," in text or len(values) != 3 or values[2] <= 0 or values[1] < values[0]:
        raise InputError(f"A range of {name} is first:last:step and rises, unlike {text!r}.")
    first, last, step = values
    guards.check_members((last - first) / step)
    return [float(f"{value:.12g}") for value in np.arange(first, last + step * 1e-6, step)]


def _clouds(formula: dict[str, Any], paired: bool) -> list[Spectrum]:
    values = {
        name: [value for text in np.atleast_1d(texts) for value in _numbers(str(text), name)]
        for name, texts in formula.items()
    }
    if not paired:
        guards.check_members(math.prod(map(len, values.values())))
    rows = (
        zip(*side_by_side(values).values(), strict=True)
        if paired
        else itertools.product(*values.values())
    )
    law = "lognormal" if "sigma" in values else "gamma"
    return [rebuild_spectrum(law, dict(zip(values, row, strict=True))) for row in rows]


def _print_members(dataset: Any, as_json: bool) -> None:
    names = ("cloud_label", "kernel", "method_name", "t10", "t50", "failed", "message")
    like = dataset["failed"]
    columns = [dataset[name].broadcast_like(like).transpose(*like.dims).values for name in names]
    members = zip(*(column.flat for column in columns), strict=True)
    if as_json:
        print_json(
            [
                dict(zip(("cloud", "kernel", "method", *names[3:]), member, strict=True))
                for member in members
            ]
        )
        return
    rows = [
        [*labels, *(["failed", ""] if failed else [shown(t10, ".0f"), shown(t50, ".0f")])]
        for *labels, t10, t50, failed, _ in itertools.islice(members, _ROWS)
    ]
    print_table(("cloud", "kernel", "method", "t10 s", "t50 s"), rows, left=3)
    if like.size > _ROWS:
        print_text(f"... and {like.size - _ROWS} more members in the file.")
