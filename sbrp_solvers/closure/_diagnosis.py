"""The paper's processes and parameters, measured in a spectral run."""

from typing import TYPE_CHECKING, Literal, final, get_args

import attrs
import numpy as np

import sbrp_core as sbrp
from sbrp_core.numerics import unchecked_state
from sbrp_solvers.closure._equations import Sampling, closure_rates, needs_spread, sample_kernel
from sbrp_solvers.closure._geometry import geometric_values
from sbrp_solvers.closure._quadrature import integrate_rates
from sbrp_solvers.closure._series import Series

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOMENTS = ("cloud_number", "cloud_water", "rain_number", "rain_water")
PAPER_STEP = 1.0  # s

# A class with less than this share of the water is a far tail, which solvers do not resolve.
_TRACE = 1e-6
_RAINDROP = 500e-6  # m, the radius at which a kernel's need for spread sampling is tried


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
    """∫ x δ dx over "cloud" and "rain" in kg/m³, with x_m at the top of the grid."""

    @property
    def constraints(self) -> dict[str, dict[str, Series]]:
        """μ_1n + μ_2n ("number") and μ_1m + μ_2m ("mass"), "geometric" and "effective"."""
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
        return {name: self._over_mean(getattr(self.run, name), name) - 1 for name in MOMENTS}

    @property
    def step_changes(self) -> dict[str, sbrp.Array]:
        """Figure 2, read the other way: each moment's change in 1 s, over its time mean."""
        return {
            name: self._over_mean(PAPER_STEP * getattr(self.rates, f"{name}_tendency"), name)
            for name in MOMENTS
        }

    def plot(self) -> "Figure":
        """Draw the processes, the parameters, the true rates and both readings of Figure 2."""
        from sbrp_solvers.closure._figures import draw_diagnosis

        return draw_diagnosis(self)

    def _over_mean(self, values: sbrp.Array, moment: str) -> sbrp.Array:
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
    same = kernel is None or str(used) == run.case.kernel.label
    if not same:
        sbrp.warn(
            f"The run was made with the kernel {run.case.kernel.label}, not {used}. Unless they "
            "are the same, the rates will not add up to the run's own changes."
        )
    own = run.rates if same else None
    rates = own or integrate_rates(run.spectra, used, run.threshold)
    sampling = _choose_sampling(sampling, used, run.moments.cloud_mass[:1])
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

    def in_time(table: dict[str, sbrp.Array]) -> dict[str, Series]:
        return {name: Series(run.time, values) for name, values in table.items()}

    return Diagnosis(
        run=run,
        sampling=sampling,
        rates=rates,
        rates_from="solver" if own else "quadrature",
        processes=in_time(processes),
        geometric=in_time(geometric),
        effective=in_time(effective),
        compatibility=in_time(_compatibility(run, run.spectra)),
    )


def check_sampling(sampling: str | None, spread: float | str) -> float:
    """Refuse an unknown sampling, and return `spread` as a number."""
    if sampling is not None and sampling not in get_args(Sampling):
        raise sbrp.InputError(f"sampling cannot be {sampling!r}. Choose from: point, spread.")
    return sbrp.as_number(spread, "spread", above=0, at_most=0.99)


def _choose_sampling(
    asked: Sampling | None, kernel: sbrp.CollisionKernel, cloud_mass: sbrp.Array
) -> Sampling:
    if needs_spread(kernel, cloud_mass):
        if asked == "point":
            sbrp.warn(
                f"Kernel {kernel.name!r} is zero for equal drops, so with point sampling the "
                "effective values are undefined. Use spread sampling."
            )
        return asked or "spread"
    # Turbulence makes equal droplets collide but hardly equal raindrops, which would inflate s.
    raindrop = sbrp.drop_mass(_RAINDROP)
    equal, unequal = kernel([raindrop, raindrop / 2], raindrop)
    return asked or ("spread" if equal < unequal / 10 else "point")


def _parameters(
    a: sbrp.Array, b: sbrp.Array, s: sbrp.Array, mu_1n: sbrp.Array
) -> dict[str, sbrp.Array]:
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
        run.moments.air_density,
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
