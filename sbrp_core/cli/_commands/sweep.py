"""`sbrp sweep`."""

import contextlib
import functools
import itertools
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from sbrp_core._base.units import as_number
from sbrp_core._environments.box import environment_of
from sbrp_core._plugins.factories import DEFAULT_SOLVER, make_solver, scheme_by_name
from sbrp_core._plugins.registry import ENVIRONMENTS
from sbrp_core._runs import guards
from sbrp_core._runs.plan import side_by_side
from sbrp_core._runs.ranges import expanded, numbers_in
from sbrp_core._runs.summaries import HEADINGS, shown_score
from sbrp_core._runs.sweep import sweep as run_sweep
from sbrp_core._spectra.amounts import as_amount, as_rain_rate
from sbrp_core._spectra.spectrum import Spectrum
from sbrp_core.cli import _flags
from sbrp_core.cli._output import note, print_json, print_table, print_text, progress_bar
from sbrp_core.cli._setup import (
    aerosols,
    cloud_or_column,
    density_of_run,
    formula_cloud,
    formula_flags,
    measured,
)

_ROWS = 24
_UNITS = {"radius": "m", "diameter": "m"}


def _many(text: str, metavar: str = "VALUES", *names: str) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel="Members")


def sweep(
    context: typer.Context,
    case: _flags.CaseFile = None,  # noqa: ARG001 - its callback has done the work
    water: Annotated[list[str] | None, _many("A list, 0.5,1,2g/m3; 1g/m3 by default.")] = None,
    radius: Annotated[list[str] | None, _many("Or a range, 9:15:1um; 10um by default.")] = None,
    diameter: Annotated[list[str] | None, _many("In place of the radius.")] = None,
    number: Annotated[list[str] | None, _many("In place of water or radius.")] = None,
    nu: Annotated[list[str] | None, _many("Shapes of the gamma distribution in mass.")] = None,
    mu: Annotated[
        list[str] | None, _many("Shapes of a gamma distribution in diameter instead.")
    ] = None,
    sigma: Annotated[list[str] | None, _many("Widths of a lognormal distribution instead.")] = None,
    monodisperse: _flags.MonodisperseFlag = False,
    rain_rate: Annotated[list[str] | None, _many("Marshall–Palmer rain instead.")] = None,
    spectrum: Annotated[list[Path] | None, _many("A measured spectrum instead.", "FILE")] = None,
    read: _flags.ReadFlag = None,
    column: Annotated[
        list[str] | None, _many("An environment instead.", "NAME", "--column", "--environment")
    ] = None,
    aerosol: Annotated[
        list[str] | None,
        _many("A mode: number=50,200/cm3,radius=0.04um,sigma=1.4,kappa=0.61. Modes add.", "MODE"),
    ] = None,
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
    output: Annotated[
        Path,
        typer.Option(metavar="FILE", help="The dataset (.nc), or a row for each member (.csv)."),
    ] = Path("sweep.nc"),
    workers: Annotated[int | None, typer.Option(help="Threads; by default one a core.")] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster instead.")
    ] = None,
    as_json: _flags.JsonFlag = False,
) -> None:
    """Run many clouds, kernels and methods into one dataset.

    Every flag under Members can be repeated. A plugin's option may be a list or a range too:
    --kernel ayala-wang:dissipation=0:0.1:0.02. After an interruption, the same command resumes.
    """
    lists = {"water": water, "radius": radius, "diameter": diameter, "number": number, "nu": nu}
    shapes = {"mu": mu, "sigma": sigma, "monodisperse": monodisperse, "rain_rate": rain_rate}
    if formula := formula_flags(context, lists | shapes, spectrum):
        clouds: list[Any] = _clouds(formula, paired, air_density)
    else:
        clouds = [measured(path, read) for path in spectrum or []]
    if column or aerosol:
        specs = [name for spec in column or ["parcel"] for name in expanded(ENVIRONMENTS, spec)]
        axes = specs, clouds, aerosols(aerosol, lists=True)
        guards.check_members(math.prod(map(len, axes)))
        members = itertools.product(*axes)
        clouds = [cloud_or_column(context, cloud, spec, own) for spec, cloud, own in members]
    methods = [
        *(make_solver(name) for spec in solver or [] for name in expanded(("solver",), spec)),
        *(scheme_by_name(name) for spec in scheme or [] for name in expanded(("scheme",), spec)),
    ]
    settings = _flags.given(
        duration=duration,
        every=every,
        threshold=threshold,
        air_density=density_of_run(context),
        until=until,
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
        _print_members(dataset, environment_of(clouds[0])._record, as_json)
        if dataset["failed"].all():
            raise typer.Exit(1)


@contextlib.contextmanager
def _telling_how_to_resume() -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        note("Interrupted. The finished members are kept, and the same command resumes.")
        raise


def _in_si(text: str, name: str, air_density: str | None) -> float:
    if name in ("water", "number"):
        return as_amount(text, name, air_density)
    return (
        as_rain_rate(text) if name == "rain_rate" else as_number(text, name, _UNITS.get(name, ""))
    )


def _numbers(texts: Any, name: str, air_density: str | None) -> list[float]:
    to_si = functools.partial(_in_si, name=name, air_density=air_density)
    return [value for text in np.atleast_1d(texts) for value in numbers_in(str(text), name, to_si)]


def _clouds(formula: dict[str, Any], paired: bool, air_density: str | None) -> list[Spectrum]:
    values: dict[str, list[Any]] = {
        name: [True] if texts is True else _numbers(texts, name, air_density)
        for name, texts in formula.items()
    }
    if not paired:
        guards.check_members(math.prod(map(len, values.values())))
    rows = (
        zip(*side_by_side(values).values(), strict=True)
        if paired
        else itertools.product(*values.values())
    )
    return [formula_cloud(dict(zip(values, row, strict=True)), None) for row in rows]


def _print_members(dataset: Any, record: Any, as_json: bool) -> None:
    scores = record._scores
    names = ("cloud_label", "kernel", "method_name", *scores, "failed", "message")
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
    rows = []
    for cloud, kernel, method, *values, failed, _ in itertools.islice(members, _ROWS):
        pairs = zip(scores, values, strict=True)
        texts = [shown_score(*pair) for pair in pairs]
        rows.append([cloud, kernel, method, *(["failed"] * len(texts) if failed else texts)])
    headings = [HEADINGS[name][0] for name in scores]
    print_table((record._title.lower(), "kernel", "method", *headings), rows, left=3)
    if like.size > _ROWS:
        print_text(f"... and {like.size - _ROWS} more members in the file.")
