"""The paper's mean equations with nine parameters, eq. (38), before they are reduced to three."""

import math
from typing import Any, NamedTuple, final

import attrs

import sbrp_core as sbrp
from sbrp_solvers.closure._diagnosis import diagnose
from sbrp_solvers.closure._equations import PAPER, SampledClosure, closure_rates
from sbrp_solvers.closure._scheme import Closure, mean_fractions

_ROUND_OFF = 1e-15  # of a sum of three means and ½
_SMALLEST_FRACTION = 1e-13  # ½ − μ keeps about three digits of this


class Losses(NamedTuple):
    """What the equations as printed would lose each second; a gain is negative."""

    water: sbrp.Array
    """Water that leaves the cloud and does not reach the rain, in kg m⁻³ s⁻¹."""
    number: sbrp.Array
    """Collisions of two droplets that make neither a droplet nor a raindrop, in m⁻³ s⁻¹."""


def _mean(default: float, doc: str) -> Any:
    return sbrp.option(default, doc=f"mean {doc}", at_least=-1000, at_most=1000)


def _total(*terms: float) -> float:
    """The sum of terms that nearly cancel; zero if all that remains is their round-off."""
    total = math.fsum(terms)
    return total if abs(total) > _ROUND_OFF else 0.0


@final
@attrs.frozen(kw_only=True)
class NineParameterClosure(SampledClosure):
    """The nine-parameter mean equations of Collins and Khouider.

    The defaults are consistent, and equal those of ``sbrp``. With an inconsistent set the cloud
    gives up only the water that the rain gains, and `losses` tells what the printed equations
    would lose.
    """

    name = "sbrp-nine"
    reference = PAPER

    mu_1nf: float = _mean(0.482, "fluctuation of number in Ω1")
    mu_1np: float = _mean(-0.464014, "product fluctuation of number in Ω1")
    mu_2nf: float = _mean(-0.482, "fluctuation of number in Ω2")
    mu_2np: float = _mean(0.464014, "product fluctuation of number in Ω2")
    mu_4nc: float = sbrp.option(0.25, doc="mean for rain self-collection, ¾ − s", at_most=0.75)
    mu_1mf: float = _mean(0.438, "fluctuation of water in Ω1")
    mu_1mp: float = _mean(-0.42037, "product fluctuation of water in Ω1")
    mu_2mf: float = _mean(-0.438, "fluctuation of water in Ω2")
    mu_2mp: float = _mean(0.42037, "product fluctuation of water in Ω2")

    def __attrs_post_init__(self) -> None:
        for value, formula, consequence in (
            (self.a, "½ + 2 mu_2nf + mu_2np", "destroy raindrops"),
            (self.b, "½ + mu_2nf + mu_2mf + mu_2mp", "turn rain into cloud"),
            (1 + self.a + self.number_mismatch, "3/2 − 2 mu_1nf − mu_1np", "make droplets"),
        ):
            if value < 0:
                raise sbrp.InputError(
                    f"{formula} is {value:.3g}, so collisions between droplets would "
                    f"{consequence}. Make it zero or more; give the means with all their digits."
                )
        if (self.a == 0) != (self.b == 0):
            raise sbrp.InputError(
                f"The means of Ω2 give a = {self.a:g} with b = {self.b:g}: raindrops without "
                "water, or rain water without drops. Make both zero or both positive."
            )

    @property
    def a(self) -> float:
        """½ + μ_2n by eq. (39), the fraction of droplet collisions that make a raindrop."""
        return _total(0.5, 2 * self.mu_2nf, self.mu_2np)

    @property
    def b(self) -> float:
        """½ + μ_2m, the fraction of their water that does."""
        return _total(0.5, self.mu_2nf, self.mu_2mf, self.mu_2mp)

    @property
    def s(self) -> float:
        """¾ − μ_4nc, the strength of rain self-collection."""
        return 0.75 - self.mu_4nc

    @property
    def number_mismatch(self) -> float:
        """−(μ_1n + μ_2n), eq. (41): the fraction of droplet collisions that would leave no drop."""
        return _total(-2 * self.mu_1nf, -self.mu_1np, -2 * self.mu_2nf, -self.mu_2np)

    @property
    def water_mismatch(self) -> float:
        """−(μ_1m + μ_2m): the fraction of their water that would vanish."""
        means = (self.mu_1nf, self.mu_1mf, self.mu_1mp, self.mu_2nf, self.mu_2mf, self.mu_2mp)
        return _total(*(-mean for mean in means))

    def losses(self, state: sbrp.BulkState, kernel: sbrp.CollisionKernel) -> Losses:
        """The rates at which the printed equations would lose water and drops, cell by cell."""
        unit = Closure(a=1, b=1, sampling=self.sampling, spread=self.spread).rates(state, kernel)
        return Losses(
            water=self.water_mismatch * unit.autoconversion,
            number=self.number_mismatch * unit.autoconversion_raindrops,
        )

    def evaluate(self, state: sbrp.BulkState, kernel: sbrp.CollisionKernel) -> sbrp.ProcessRates:
        values = self.kernel_values(state, kernel)
        collisions = values.cloud_cloud * state.cloud_number**2 / 2
        droplet_loss = 1 + self.a + self.number_mismatch  # for each collision, from Ω1's means
        to_rain = min(2 * self.a, droplet_loss)
        return attrs.evolve(
            closure_rates(state, values, self.a, self.b, self.s),
            autoconversion_droplets=to_rain * collisions,
            cloud_self_collection=(droplet_loss - to_rain) * collisions,
        )

    def prepare(
        self, start: sbrp.BulkState, kernel: sbrp.CollisionKernel, threshold: float
    ) -> sbrp.Evolution:
        if self.water_mismatch or self.number_mismatch:
            water, number = self.losses(start, kernel)
            sbrp.warn(
                f"These nine means are inconsistent: μ_1m + μ_2m = {0 - self.water_mismatch:.3g} "
                f"and μ_1n + μ_2n = {0 - self.number_mismatch:.3g}, where both should be 0. At the "
                f"start the printed equations would lose {water:.3g} kg/m3 of water and "
                f"{number:.3g} drops/m3 each second. This run keeps its water, by taking from the "
                "cloud only what the rain gains. Make each mean of Ω2 minus that of Ω1."
            )
        return super().prepare(start, kernel, threshold)

    @classmethod
    def options_from(cls, run: sbrp.Result) -> dict[str, Any]:
        """The time means of the nine processes, and spread sampling if the kernel needs it."""
        diagnosis = diagnose(run)
        fractions = mean_fractions(diagnosis.geometric["a"], diagnosis.geometric["b"])
        a, b = fractions["a"], fractions["b"]
        if 0 < min(a, b) < _SMALLEST_FRACTION:
            sbrp.warn(
                f"This run's a = {a:.3g} and b = {b:.3g} are lost in the round-off of means near "
                "½, so 'sbrp-nine' makes no new rain. The scheme 'sbrp' keeps them."
            )
            a = b = 0.0
        number, water, rain = (diagnosis.processes[name].mean for name in ("1nf", "1mf", "4nc"))
        if math.isnan(number + water):
            number = water = 0.0
        # The product terms come from a and b, whose digits an average of X_1np would blur.
        first = {"nf": number, "np": 0.5 - 2 * number - a, "mf": water}
        first["mp"] = 0.5 - number - water - b
        return {
            **{f"mu_1{name}": mean for name, mean in first.items()},
            **{f"mu_2{name}": -mean for name, mean in first.items()},
            **({} if math.isnan(rain) else {"mu_4nc": rain}),
            "sampling": diagnosis.sampling,
        }

    def __str__(self) -> str:
        # Four digits, as other schemes print, would describe a different scheme.
        changed = ",".join(
            f"{field.name}={getattr(self, field.name)}"
            for field in attrs.fields(type(self))
            if getattr(self, field.name) != field.default
        )
        return f"{self.name}:{changed}" if changed else self.name
