"""The paper's processes and parameters, as measured in a spectral run and as published."""

import contextlib
import csv
from importlib import resources
from typing import TYPE_CHECKING, Literal, NamedTuple, final, get_args

import attrs
import numpy as np

import sbrp_core as sbrp
from sbrp_core.numerics import unchecked_state
from sbrp_solvers.closure._equations import (
    Sampling,
    best_sampling,
    closure_rates,
    needs_spread,
    sample_kernel,
)
from sbrp_solvers.closure._integrals import geometric_values, integrate_rates
from sbrp_solvers.closure._series import Series

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOMENTS = ("cloud_number", "cloud_water", "rain_number", "rain_water")
PAPER_STEP = 1.0  # s

# A class with less than this fraction of the water is a far tail, which solvers do not resolve.
_TRACE = 1e-6


@final
@attrs.frozen(eq=False, kw_only=True, repr=False)
class Diagnosis:
    """What `diagnose` returns. A value is NaN at times without the drops that define it."""

    run: sbrp.Result
    sampling: Sampling
    """How K_cc and K_rr were taken for the effective values."""
    rates: sbrp.ProcessRates
    """The true process rates, [time]."""
    rates_from: Literal["solver", "quadrature"]
    processes: dict[str, Series]
    """The nine processes X in the order of Table 1, by their subscripts, from "1nf" to "2mp"."""
    geometric: dict[str, Series]
    """From the spectrum's shape: the five parameters "1n", "2n", "1m", "2m" and "4nc", and the
    three, "a", "b" and "s". "4nc" and "s" have no geometric value; the effective one stands in."""
    effective: dict[str, Series]
    """The same, as the values with which the closure would give the true rates."""
    compatibility: dict[str, Series]
    """∫ x δ dx over "cloud" and "rain" in kg/m³: eqs (A.1) and (A.2), with x_m the grid's top."""

    @property
    def constraints(self) -> dict[str, dict[str, Series]]:
        """μ_1n + μ_2n ("number", eq. 41) and μ_1m + μ_2m ("mass"), "geometric" and "effective"."""
        return {
            kind: {
                name: Series(self.run.time, five[f"1{letter}"].values + five[f"2{letter}"].values)
                for name, letter in (("number", "n"), ("mass", "m"))
            }
            for kind, five in (("geometric", self.geometric), ("effective", self.effective))
        }

    @property
    def budget(self) -> dict[str, dict[str, float]]:
        """For each moment, the change that each process made over the run, per m³.

        "sum" adds the four processes, and "run" is the change in the run's own moment.
        """
        from scipy.integrate import simpson

        time = self.run.time
        total = {
            name: float(simpson(np.broadcast_to(rate, time.shape), x=time))
            for name, rate in attrs.asdict(self.rates).items()
        }
        changes = {
            "cloud_self_collection": (-total["cloud_self_collection"], 0, 0, 0),
            "autoconversion": (
                -total["autoconversion_droplets"],
                -total["autoconversion"],
                total["autoconversion_raindrops"],
                total["autoconversion"],
            ),
            "accretion": (-total["accretion_droplets"], -total["accretion"], 0, total["accretion"]),
            "rain_self_collection": (0, 0, -total["rain_self_collection"], 0),
        }
        budget = {}
        for index, moment in enumerate(MOMENTS):
            parts = {process: change[index] + 0.0 for process, change in changes.items()}
            first, last = getattr(self.run, moment)[[0, -1]]
            budget[moment] = parts | {"sum": sum(parts.values()), "run": float(last - first)}
        return budget

    @property
    def departures(self) -> dict[str, sbrp.Array]:
        """Figure 2, read one way: each moment's departure from its time mean, over that."""
        return {name: self._over_time_mean(getattr(self.run, name), name) - 1 for name in MOMENTS}

    @property
    def step_changes(self) -> dict[str, sbrp.Array]:
        """Figure 2, read the other way: each moment's change in 1 s, over its time mean."""
        return {
            name: self._over_time_mean(PAPER_STEP * getattr(self.rates, f"{name}_tendency"), name)
            for name in MOMENTS
        }

    def plot(self) -> "Figure":
        """Draw the processes, the parameters, the true rates and both readings of Figure 2."""
        from sbrp_solvers.closure._figures import draw_diagnosis

        return draw_diagnosis(
            self.run,
            self.rates,
            self.sampling,
            processes=self.processes,
            geometric=self.geometric,
            effective=self.effective,
            constraints=self.constraints["effective"],
            departures=self.departures,
            step_changes=self.step_changes,
        )

    def _over_time_mean(self, values: sbrp.Array, moment: str) -> sbrp.Array:
        mean = Series(self.run.time, getattr(self.run, moment)).mean
        return _quotient(values, np.full(self.run.time.shape, mean))

    def __repr__(self) -> str:
        means = ", ".join(f"{name} = {self.geometric[name].mean:.3g}" for name in "abs")
        return f"<Diagnosis of {self.run!r}: {means}>"


def diagnose(
    run: sbrp.Result,
    *,
    kernel: sbrp.CollisionKernel | str | None = None,
    sampling: Sampling | None = None,
    spread: float = 0.5,
) -> Diagnosis:
    """Measure the closure's processes and parameters, and the true rates, in a solver's result.

    :param kernel: the run's kernel, for a loaded result that cannot make it again by name.
    :param sampling: how the effective values take the kernel; by default "point", or "spread"
        for a kernel that vanishes, or nearly, for equal drops.
    :param spread: δ of spread sampling.
    """
    if not isinstance(run, sbrp.Result):
        raise sbrp.InputError(
            f"diagnose needs the Result of a solver, not a {type(run).__name__}. Make one with "
            "simulate(cloud, kernel), or read one with load(path)."
        )
    if run.spectra is None:
        raise sbrp.InputError(
            f"A diagnosis needs spectra, and this is a run of the scheme {run.case.method.name!r}. "
            "Run a solver on the same cloud."
        )
    spread = check_sampling(sampling, spread)
    used = run.kernel if kernel is None else kernel
    if not isinstance(used, sbrp.CollisionKernel):
        used = sbrp.make_kernel(used)
    if used.breakup:
        raise sbrp.InputError(
            f"The paper's closure has no breakup, and the kernel is {used}. Diagnose a run without."
        )
    own = run.rates if _is_kernel_of(run, used, given=kernel is not None) else None
    rates = own or integrate_rates(run.spectra, used, run.threshold)
    cloud_mass = run.moments.cloud_mass[:1]
    if sampling == "point" and needs_spread(used, cloud_mass):
        sbrp.warn(
            f"Kernel {used.name!r} is zero for equal drops, so with point sampling the "
            "effective values are undefined. Use spread sampling."
        )
    sampling = sampling or best_sampling(used, cloud_mass)
    effective = _effective(run, rates, used, spread if sampling == "spread" else 0)
    shape = geometric_values(run.spectra, run.threshold)
    processes = {
        "1nf": shape.x_1nf,
        "1np": shape.x_1np,
        "2nf": -shape.x_1nf,
        "2np": -shape.x_1np,
        "4nc": effective["4nc"],
        "1mf": shape.x_1mf,
        "1mp": shape.x_1mp,
        "2mf": -shape.x_1mf,
        "2mp": -shape.x_1mp,
    }
    geometric = _parameters(shape.a, shape.b, effective["s"], mu_1n=0.5 - shape.a)

    def as_series(table: dict[str, sbrp.Array]) -> dict[str, Series]:
        return {name: Series(run.time, values) for name, values in table.items()}

    return Diagnosis(
        run=run,
        sampling=sampling,
        rates=rates,
        rates_from="solver" if own else "quadrature",
        processes=as_series(processes),
        geometric=as_series(geometric),
        effective=as_series(effective),
        compatibility=as_series(_compatibility(run, run.spectra)),
    )


def _is_kernel_of(run: sbrp.Result, kernel: sbrp.CollisionKernel, *, given: bool) -> bool:
    """Whether the run was made with this kernel. It warns if not, or if that cannot be told."""
    recorded, label = run.case.fingerprints.get("kernel"), run.case.kernel.label
    if recorded and recorded.matches(sbrp.Fingerprint.of(kernel)):
        return True
    if recorded:
        other = f"not {kernel}" if str(kernel) != label else "whose values differ from this one's"
        sbrp.warn(
            f"The run was made with the kernel {label}, {other}. The rates will not add up to "
            "the run's own changes."
        )
        return False
    # A result of format 1 has no fingerprint.
    if not given:
        return True
    with contextlib.suppress(sbrp.InputError):
        if sbrp.Fingerprint.of(run.kernel).matches(sbrp.Fingerprint.of(kernel)):
            return True
    sbrp.warn(
        f"The run was made with the kernel {label}, and may not have the values of {kernel}. "
        "Unless it has, the rates will not add up to the run's own changes."
    )
    return False


def check_sampling(sampling: str | None, spread: float | str) -> float:
    """Refuse an unknown sampling, and return `spread` as a number."""
    if sampling is not None and sampling not in get_args(Sampling):
        raise sbrp.InputError(f"sampling cannot be {sampling!r}. Choose from: point, spread.")
    return sbrp.as_number(spread, "spread", above=0, at_most=0.99)


def _parameters(
    a: sbrp.Array, b: sbrp.Array, s: sbrp.Array, mu_1n: sbrp.Array
) -> dict[str, sbrp.Array]:
    """The five parameters of eq. (40), and a, b and s."""
    five = {"1n": mu_1n, "2n": a - 0.5, "1m": 0.5 - b, "2m": b - 0.5, "4nc": 0.75 - s}
    return five | {"a": a, "b": b, "s": s}


def _effective(
    run: sbrp.Result, true: sbrp.ProcessRates, kernel: sbrp.CollisionKernel, spread: float
) -> dict[str, sbrp.Array]:
    """The true rates over the closure's rates with a = b = s = 1."""
    trace = _TRACE * (run.cloud_water + run.rain_water)
    # Water above the grid has no drops and takes no part in the rates.
    rain_water = run.rain_water - run.overflow_water
    cloudy, rainy = run.cloud_water > trace, rain_water > trace
    state = unchecked_state(
        run.cloud_number * cloudy,
        run.cloud_water * cloudy,
        run.rain_number * rainy,
        rain_water * rainy,
        np.full(run.time.shape, run.case.air_density),
    )
    unit = closure_rates(state, sample_kernel(kernel, state, spread), 1, 1, 1)
    collisions = unit.autoconversion_raindrops
    droplet_loss = true.cloud_self_collection + true.autoconversion_droplets
    return _parameters(
        a=_quotient(true.autoconversion_raindrops, collisions),
        b=_quotient(true.autoconversion, unit.autoconversion),
        s=_quotient(true.rain_self_collection, unit.rain_self_collection),
        mu_1n=1.5 - _quotient(droplet_loss, collisions),
    )


def _compatibility(run: sbrp.Result, spectra: sbrp.Spectra) -> dict[str, sbrp.Array]:
    separation, largest = sbrp.drop_mass([run.threshold, spectra.edges[-1]])
    return {
        "cloud": run.cloud_water - run.cloud_number * separation / 2,
        "rain": run.rain_water - spectra.overflow - run.rain_number * (largest + separation) / 2,
    }


def _quotient(numerator: sbrp.Array, denominator: sbrp.Array) -> sbrp.Array:
    """NaN where the denominator is zero or so small that it has lost its digits."""
    quotient = np.full(denominator.shape, np.nan)
    np.divide(numerator, denominator, out=quotient, where=denominator > 1e-280)
    return quotient


class Published(NamedTuple):
    """One process's entry in Table 1."""

    mean: float
    variation: float
    """σ/μ."""


def published_table() -> dict[str, dict[str, Published]]:
    """Table 1 of Collins and Khouider (2016), as ``table[column][process]``.

    The columns are "polynomial", "hydrodynamic", "turbulent-a" and "turbulent-b". The figures
    break the paper's own identities: compare with them, but do not forecast with them.
    """
    text = resources.files(__package__).joinpath("table-1.csv").read_text(encoding="utf-8")
    rows = list(csv.DictReader(line for line in text.splitlines() if not line.startswith("#")))
    return {
        column: {
            row["process"]: Published(float(row[column]), float(row[f"{column} sigma/mu"]))
            for row in rows
        }
        for column in list(rows[0])[1::2]
    }
