"""The solver's options and set-up."""

import functools
import math
from threading import Event
from typing import Literal, final

import attrs
import numpy as np
from numpy.typing import ArrayLike

import sbrp_core as sbrp
from sbrp_core.numerics import Particles, thread_pool
from sbrp_sdm._breakup import tabulate_breakup
from sbrp_sdm._sampling import LARGEST, SMALLEST, Population
from sbrp_sdm._steps import HEADER, Stepper, bin_particles
from sbrp_sdm._table import tabulate_kernel

_MOST_DROPS = 2**52  # a float counts them exactly
_MOST_BYTES = 1.5 * 2**30
_BYTES_A_PARTICLE, _BYTES_A_BIN = 80, 160  # measured, with the copies that a run makes
_MOST_STEPS = 200_000  # between two outputs, beyond those that dt and real drops account for
_DROPS_TO_BREAK = 100
_PARCEL_VOLUME = 1e6  # m3, in which a float still counts the drops exactly
_SMALLEST_DROPLET = 1e-6  # m
_LIGHTEST_FRAGMENT = float(sbrp.drop_mass(2e-6))
# Shares of the water.
_RARE_THAT_MATTERS = 0.1
_OVERFLOW_THAT_MATTERS = 1e-3


@final
@attrs.frozen(kw_only=True)
class SuperDroplets(sbrp.SpectrumSolver):
    """Shima's super-droplet method: Monte Carlo collisions between weighted particles.

    If the volume holds no more drops than there are particles, each particle is one real drop and
    the spread between members is physical. Otherwise it is numerical.
    """

    name = "sdm"
    reference = "Shima et al. (2009)"
    supports_breakup = True

    particles: int = sbrp.option(2**15, doc="most particles in a member", at_least=1)
    volume: float | None = sbrp.option(
        None, unit="m3", doc="volume of air; by default so large that it plays no part", above=0
    )
    members: int = sbrp.option(1, doc="independent runs", at_least=1, at_most=100_000)
    seed: int = sbrp.option(0, doc="the same seed gives the same runs", at_least=0, at_most=2**64)
    sampling: Literal["tail", "equal"] = sbrp.option(
        "tail", doc="start with low multiplicities in the tail, or with equal ones"
    )
    splitting: bool = sbrp.option(True, doc="halve particles that come to carry too much")
    exact_water: bool = sbrp.option(
        True, doc="scale the masses of real drops so that each member has the cloud's water"
    )
    dt: float = sbrp.option(1.0, unit="s", doc="longest step", above=0)
    tolerance: float = sbrp.option(
        0.01, doc="relative change of the number or second moment in a step", above=0, at_most=1
    )
    bins_per_doubling: int = sbrp.option(
        2, doc="bins of the output in which the mass doubles", at_least=1, at_most=32
    )
    largest: float = sbrp.option(
        10e-3, unit="m", doc="radius above which drops overflow", above=SMALLEST, at_most=LARGEST
    )
    threads: int = sbrp.option(1, doc="threads that share the members", at_least=1, at_most=1024)

    def prepare(
        self, cloud: sbrp.Spectrum, kernel: sbrp.CollisionKernel, threshold: float
    ) -> sbrp.Evolution:
        """The state is [member, row, 2]; `_steps` gives its rows."""
        drops, volume = self._drops_and_volume(cloud)
        physical = drops <= self.particles
        if kernel.breakup and 0 < drops < _DROPS_TO_BREAK * self.particles:
            raise sbrp.InputError(
                f"With breakup each particle must stand for {_DROPS_TO_BREAK} drops or more, since "
                "all its fragments have one size. Enlarge the volume, or leave it out."
            )
        population = Population.of(cloud, drops) if drops else None
        heaviest = float(sbrp.drop_mass(self.largest))
        lightest = min(float(sbrp.drop_mass(threshold / 2)), heaviest / 8)
        lightest = min(lightest, _LIGHTEST_FRAGMENT) if kernel.breakup else lightest
        if population:  # below any member's lightest, so that the grid does not depend on the seed
            lightest = min(lightest, population.masses[-1] / 2)
        bins = self.bins_per_doubling * math.log2(heaviest / lightest)
        start = self._empty_state(min(drops, self.particles), bins)
        if population:
            self._fill(start, population, cloud.water * volume)
            lightest = min(lightest, start[:, HEADER:, 0].min())
        edges = self._edges(float(sbrp.drop_radius(lightest)), threshold)
        _warn_of_large_drops(cloud, self.largest)
        _overflow(start, heaviest)
        stepper = self._stepper(kernel, lightest, volume)
        return sbrp.Evolution(
            start=start,
            advance=functools.partial(self._advance, stepper),
            describe=functools.partial(_describe, edges, volume),
            dt=self.dt,
            spread="physical" if physical else "numerical",
        )

    def prepare_particles(self, kernel: sbrp.CollisionKernel, threshold: float) -> Particles:
        if self.members > 1 or self.volume:
            raise sbrp.InputError(
                "In a parcel 'sdm' has one member, in a large volume. Leave out members and "
                "volume, and sweep the seed for an ensemble."
            )
        self._empty_state(4 * self.particles, 0)  # a parcel holds as much again, and copies it
        edges = self._edges(min(_SMALLEST_DROPLET, threshold / 2), threshold)
        stepper = self._stepper(kernel, float(sbrp.drop_mass(edges[0])) / 2, _PARCEL_VOLUME)
        collide = functools.partial(self._collide_with_solute, stepper)
        return Particles(count=self.particles, edges=edges, collide=collide)

    def _stepper(self, kernel: sbrp.CollisionKernel, lightest: float, volume: float) -> Stepper:
        heaviest = float(sbrp.drop_mass(self.largest))
        table = tabulate_kernel(kernel, lightest, heaviest)
        breakup, stepping = tabulate_breakup(kernel, table), (self.dt, self.tolerance)
        return Stepper(table, breakup, lightest, heaviest, volume, *stepping, self.splitting)

    def _collide_with_solute(
        self, stepper: Stepper, drops: sbrp.Array, seconds: float, step: int
    ) -> float:
        generator, number = np.random.default_rng([self.seed, step]), drops[0] * _PARCEL_VOLUME
        # Shuffled, or a step would pair all large drops with small ones, or none.
        held = generator.permutation(np.flatnonzero(number >= 1))
        places = np.append(held, np.flatnonzero(number == 0))
        if held.size < 2:
            return 0.0
        state, solutes = np.zeros((HEADER + places.size, 2)), np.zeros((places.size, 2))
        state[:HEADER] = generator.integers(2**32, size=2), (held.size, 0)
        masses, multiplicities = state[HEADER:].T
        masses[: held.size], multiplicities[: held.size] = drops[1, held], number[held]
        solutes[: held.size] = (drops[2:, held] / drops[1, held]).T
        self._advance(stepper, state[None], seconds, solutes)
        count = int(state[1, 0])
        drops[0, places] = multiplicities / _PARCEL_VOLUME
        drops[1:, places[:count]] = masses[:count] * np.vstack([np.ones(count), solutes[:count].T])
        return float(state[1, 1] / _PARCEL_VOLUME)

    def probe_values(self, kernel: sbrp.CollisionKernel) -> ArrayLike:
        """The drops left after a short run of few particles and sizes, which costs little."""
        small = attrs.evolve(self, particles=256, volume=None, members=1, dt=1.0, largest=50e-6)
        evolution = small.prepare(sbrp.Binned([20e-6, 30e-6], [1e7]), kernel, 40e-6)
        spectra = evolution.describe(evolution.advance(evolution.start, 20.0)[None])
        assert isinstance(spectra, sbrp.Spectra)
        return spectra.number.ravel()

    def _drops_and_volume(self, cloud: sbrp.Spectrum) -> tuple[int, float]:
        """The volume is rounded to hold a whole number of drops."""
        if not cloud.number:
            return 0, 1.0
        drops = round(min(cloud.number * (self.volume or math.inf), _MOST_DROPS))
        if not drops:
            raise sbrp.InputError(
                f"A volume of {self.volume:g} m3 holds no drop of this cloud. Give it at least "
                f"{1 / cloud.number:.3g} m3."
            )
        return drops, drops / cloud.number

    def _empty_state(self, particles: int, bins: float) -> sbrp.Array:
        size = self.members * (_BYTES_A_PARTICLE * particles + _BYTES_A_BIN * bins)
        if size > _MOST_BYTES:
            raise sbrp.InputError(
                f"{self.members} members of {particles} particles would fill {size / 2**30:.2g} "
                f"GiB; the limit is {_MOST_BYTES / 2**30:g} GiB. Take fewer, or sweep the seed."
            )
        return np.zeros((self.members, HEADER + particles, 2))

    def _fill(self, state: sbrp.Array, population: Population, water: float) -> None:
        count = state.shape[1] - HEADER
        physical = count == population.drops
        masses, multiplicities = state[:, HEADER:, 0], state[:, HEADER:, 1]
        if physical:
            multiplicities[:] = 1
        else:
            group = population.tail_groups if self.sampling == "tail" else population.equal_groups
            groups = group(count)
            masses[:], multiplicities[:] = population.mean_masses(groups), np.diff(groups)
        # Each member has a stream of its own, so more members leave the first ones as they are.
        for member, seed in enumerate(np.random.SeedSequence(self.seed).spawn(self.members)):
            generator = np.random.default_rng(seed)
            state[member, :HEADER] = generator.integers(2**32, size=2), (count, 0)
            if physical:
                masses[member] = population.draw(generator)
            else:  # or a step would pair all large drops with small ones, or none
                state[member, HEADER:] = state[member, HEADER + generator.permutation(count)]
        if physical and self.exact_water:
            _warn_of_rare_drops(population)
        if self.exact_water or not physical:
            masses *= water / (masses * multiplicities).sum(axis=1, keepdims=True)

    def _advance(
        self, stepper: Stepper, state: sbrp.Array, seconds: float, solutes: sbrp.Array | None = None
    ) -> sbrp.Array:
        state, stopped = np.ascontiguousarray(state), Event()
        # One real drop may sweep up all the others, at a few steps for each.
        most_steps = _MOST_STEPS + seconds / self.dt + 4 * state.shape[1]

        def advance_member(member: sbrp.Array) -> None:
            left, steps = seconds, 0
            while left > 0 and not stopped.is_set():
                try:
                    left, taken, _ = stepper.advance(member, left, solutes)
                except ValueError as error:
                    raise sbrp.InputError(f"The run's state is damaged: {error}.") from None
                steps += taken
                if steps > most_steps:
                    raise sbrp.InputError(
                        f"'sdm' gave up after {steps} steps between two outputs: drops collide too "
                        "fast. Check the units of the kernel, shorten every, or lower the solver's "
                        "largest radius if the kernel grows without bound."
                    )

        if min(self.threads, self.members) == 1:
            for member in state:
                advance_member(member)
            return state
        with thread_pool(self.threads) as pool:
            try:
                list(pool.map(advance_member, state))
            finally:
                stopped.set()  # after a Ctrl-C, the other threads must not run on
        return state

    def _edges(self, smallest: float, threshold: float) -> sbrp.Array:
        """Radii up to `largest`, one of them on the threshold so that the split is exact."""
        steps = 3 * self.bins_per_doubling
        first, last = steps * np.log2(np.array([smallest, self.largest]) / threshold)
        inner = threshold * np.exp2(np.arange(math.floor(first), last - 1e-6) / steps)
        return np.append(inner, self.largest)


def _warn_of_rare_drops(population: Population) -> None:
    """Scaling would hand the water of drops that few members hold to the other drops."""
    rank = min(0.1, 0.01 * population.drops)
    share = np.interp(rank, population.ranks, population.water) / population.water[-1]
    if share > _RARE_THAT_MATTERS:
        sbrp.warn(
            f"{share:.0%} of the water is in drops too rare for this volume, so the other drops "
            "are made heavier. Enlarge the volume, or set exact_water=false."
        )


def _warn_of_large_drops(cloud: sbrp.Spectrum, largest: float) -> None:
    above = cloud.moments_between([largest, np.inf], 1)[0]
    if above > _OVERFLOW_THAT_MATTERS * cloud.water:
        sbrp.warn(
            f"{above / cloud.water:.2%} of the water starts in drops above {largest * 1e6:.4g} µm "
            "and counts as overflow. Raise the solver's largest radius."
        )


def _overflow(state: sbrp.Array, heaviest: float) -> None:
    """Take out the particles that start above the largest radius."""
    for member in state:
        particles = member[HEADER:]
        above = particles[:, 0] > heaviest
        if above.any():
            member[1] = (~above).sum(), particles[above].prod(axis=1).sum()
            particles[:] = np.concatenate([particles[~above], 0 * particles[above]])


def _describe(edges: sbrp.Array, volume: float, states: sbrp.Array) -> sbrp.Spectra:
    states, masses = np.ascontiguousarray(states), sbrp.drop_mass(edges)
    sums = np.zeros((*states.shape[:2], 2, edges.size - 1))
    for index in np.ndindex(states.shape[:2]):
        bin_particles(states[index], masses[0], masses[1] / masses[0], sums[index])
    amounts = sums[:, :, 0] / volume, sums[:, :, 1] / volume, states[:, :, 1, 1] / volume
    return sbrp.Spectra(
        edges, *(amount if states.shape[1] > 1 else amount[:, 0] for amount in amounts)
    )
