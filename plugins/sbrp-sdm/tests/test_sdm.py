import collections
import itertools
import math
import signal
import threading
import time
import tracemalloc

import attrs
import numpy as np
import pytest
from scipy import linalg, stats

import sbrp_core as sbrp

SuperDroplets = pytest.importorskip("sbrp_sdm").SuperDroplets
HEADER = pytest.importorskip("sbrp_sdm._steps").HEADER

CLOUD = sbrp.Gamma(water=1e-3, radius=10e-6)
HEAVY = sbrp.Gamma(number=1e8, radius=15e-6)
EQUAL = sbrp.Binned([9.99999e-6, 10.00001e-6], [1e8])
MEASURED = sbrp.Binned(np.array([8, 9, 20, 21, 200, 220]) * 1e-6, [4e8, 0, 3e7, 0, 3e4])
HALL, GOLOVIN = sbrp.make_kernel("hall"), sbrp.make_kernel("golovin")


def particles(state):
    """The masses and multiplicities of one member."""
    return state[HEADER : HEADER + int(state[1, 0])].T


def real_drops(cloud, drops, **options):
    return SuperDroplets(particles=drops, volume=drops / cloud.number, **options)


def counts(run):
    """The drops in the volume, [time, member]."""
    return np.rint((run.moments.cloud_number + run.moments.rain_number) * run.method.volume)


def assert_mean(samples, exact):
    """Within three standard errors."""
    assert abs(samples.mean() - exact) <= 3 * samples.std() / math.sqrt(samples.size)


def assert_mean_and_variance(samples, mean, variance):
    assert_mean(samples, mean)
    assert_mean((samples - mean) ** 2, variance)


@pytest.mark.filterwarnings("ignore:.*top of the grid")
@pytest.mark.parametrize("kernel", [HALL, GOLOVIN], ids=str)
@pytest.mark.parametrize(
    "solver",
    [
        SuperDroplets(particles=501, members=2),
        SuperDroplets(particles=512, sampling="equal", splitting=False),
        real_drops(HEAVY, 300, members=2),
        SuperDroplets(particles=200, volume=3e-6),
        SuperDroplets(particles=2, largest=50e-6),
        SuperDroplets(particles=1),
        real_drops(HEAVY, 1),
    ],
    ids=str,
)
def test_water_is_conserved_and_multiplicities_stay_whole(solver, kernel):
    run = sbrp.simulate(HEAVY, kernel, solver, 1800, 300)
    total = run.moments.cloud_water + run.moments.rain_water
    np.testing.assert_allclose(total, HEAVY.water, rtol=1e-13)
    number = run.cloud_number + run.rain_number
    assert number[0] == pytest.approx(HEAVY.number, rel=1e-6)
    assert (number[-1] < 0.9 * number[0]) == (solver.particles > 1)
    multiplicities = particles(run.final_state[0])[1]
    assert (multiplicities >= 1).all()
    assert (multiplicities % 1 == 0).all()


def test_equal_multiplicities_share_their_drops():
    solver = SuperDroplets(particles=2, volume=14 / 1e8, sampling="equal")
    evolution = solver.prepare(EQUAL, sbrp.make_kernel("constant"), 40e-6)
    state = evolution.start.copy()
    (first, second), before = particles(state[0]).copy()
    while (particles(state[0])[1] == before).all():
        state = evolution.advance(state, 1.0)
    masses, after = particles(state[0])
    assert (before.tolist(), sorted(after)) == ([7, 7], [3, 4])
    assert masses.tolist() == [first + second] * 2


@pytest.mark.parametrize("drops", [10, 7])
def test_the_finite_constant_system(drops):
    # The master equation: k drops become k - 1 at the rate a k (k - 1) / 2V, and a / V is 1/s.
    kernel = sbrp.kernel_from(lambda x, y: 0 * x + drops / CLOUD.number, of="mass")
    run = sbrp.simulate(CLOUD, kernel, real_drops(CLOUD, drops, members=3000), 0.4, 0.4)
    k = np.arange(1, drops + 1)
    rates = k * (k - 1) / 2
    chances = linalg.expm(0.4 * (np.diag(rates[1:], 1) - np.diag(rates)))[:, -1]
    assert_mean_and_variance(counts(run)[-1], chances @ k, chances @ k**2 - (chances @ k) ** 2)


def test_the_time_for_ten_drops_to_become_three():
    kernel = sbrp.kernel_from(lambda x, y: 0 * x + 10 / CLOUD.number, of="mass")
    run = sbrp.simulate(CLOUD, kernel, real_drops(CLOUD, 10, members=1500), 2.4, 0.04)
    times = 0.04 * ((counts(run) > 3).sum(axis=0) - 0.5)
    # The sums of 1/λ and 1/λ² over λ = k (k - 1) / 2, for k from 4 to 10.
    assert_mean_and_variance(times, 0.466667, 0.0470307)


@pytest.mark.parametrize("cloud", [CLOUD, EQUAL], ids=["exponential", "equal"])
def test_the_finite_additive_system(cloud):
    seconds = 1 / (1.5 * cloud.water)
    solver = real_drops(cloud, 10, members=3000, dt=100)
    run = sbrp.simulate(cloud, GOLOVIN, solver, seconds, seconds)
    assert_mean_and_variance(counts(run)[-1] - 1, *stats.binom(9, 1 / math.e).stats())
    if cloud is EQUAL:
        sizes = [np.rint(particles(it)[0] / sbrp.drop_mass(10e-6)) for it in run.final_state]
        q = 1 - 1 / math.e
        for k in (1, 2, 10):
            exact = (
                math.comb(10, k) * (1 - q) * (k * q / 10) ** (k - 1) * (1 - k * q / 10) ** (9 - k)
            )
            assert_mean(np.array([(it == k).sum() for it in sizes]), exact)


def golovin_error(count, members, **options):
    """The mean L1 error after an hour, in bins of a factor 2 in mass."""
    solver = SuperDroplets(particles=count, members=members, **options)
    run = sbrp.simulate(CLOUD, GOLOVIN, solver, 3600, 3600)
    edges = 10e-6 * 2 ** (np.arange(-12, 31) / 3)
    fine = edges[:-1, None] * 2 ** ((np.arange(32) + 0.5) / 96)
    density = GOLOVIN.exact_mass_density(CLOUD, 3600, fine.ravel()).reshape(fine.shape)
    exact = density.mean(axis=1) * math.log(2) / 3 / CLOUD.water
    errors = []
    for masses, multiplicities in map(particles, run.final_state):
        water, _ = np.histogram(masses, sbrp.drop_mass(edges), weights=masses * multiplicities)
        errors.append(np.abs(water / water.sum() - exact).sum())
    return np.mean(errors)


def test_golovins_error_is_below_pysdms_and_falls_as_the_square_root():
    coarse, fine = golovin_error(2**10, 12), golovin_error(2**14, 4)
    assert fine < 0.053
    assert fine < coarse / math.sqrt(16)  # splitting gains more from more particles
    coarse, fine = (golovin_error(*it, splitting=False) for it in ((2**9, 24), (2**13, 8)))
    assert math.log(fine / coarse, 16) == pytest.approx(-0.5, abs=0.1)


@pytest.mark.parametrize("kernel", ["hall", "long"])
def test_the_onset_agrees_with_galerkin(kernel):
    solver = SuperDroplets(particles=2**13, members=16, dt=0.5)
    onsets = sbrp.simulate(HEAVY, kernel, solver, every=15, until=0.11).member_onsets()
    assert onsets.std() / 4 < 0.005 * onsets.mean()
    assert_mean(onsets, sbrp.simulate(HEAVY, kernel, "galerkin", every=15, until=0.11).onset())


@pytest.mark.parametrize(("drops", "members", "mean"), [(1000, 400, 364.4), (10000, 100, 347.0)])
def test_the_spread_of_the_onset_in_a_finite_volume(drops, members, mean):
    # The means and the factor come from an event-by-event simulation of the same drops.
    solver = real_drops(HEAVY, drops, members=members, exact_water=False)
    run = sbrp.simulate(HEAVY, HALL, solver, every=10, until=0.11)
    onsets = run.member_onsets()
    assert run.spread == "physical"
    assert_mean(onsets, mean)
    factor = math.sqrt(drops) * onsets.std(ddof=1) / onsets.mean()
    assert factor == pytest.approx(6.2, rel=3 / math.sqrt(2 * members))
    water = run.moments.cloud_water + run.moments.rain_water
    np.testing.assert_allclose(water / water[0], 1, rtol=1e-13)
    assert_mean_and_variance(water[0] / HEAVY.water, 1, 1 / drops)


@pytest.mark.parametrize(
    ("cloud", "options"),
    [
        (HEAVY, {"particles": 2000}),
        (HEAVY, {"particles": 2000, "sampling": "equal", "splitting": False}),
        (HEAVY, {"particles": 2000, "volume": 2e-5}),
        (HEAVY, {"particles": 2000, "volume": 5e-5}),
        (MEASURED, {"particles": 2000}),
    ],
)
def test_no_collision_is_lost_to_the_cap_however_long_a_step_is_allowed(cloud, options):
    evolution = SuperDroplets(dt=1e3, tolerance=1, **options).prepare(cloud, HALL, 40e-6)
    left, steps, capped = evolution.advance.args[0].advance(evolution.start[0], 600)
    assert (left, capped) == (0, 0)
    assert steps > 30


@pytest.mark.parametrize(
    "cloud",
    [
        CLOUD,
        sbrp.Gamma(water=1e-3, radius=10e-6, nu=-0.9),
        sbrp.Gamma(water=1e-3, radius=10e-6, nu=1e5),
        sbrp.Lognormal(water=1e-3, radius=8e-6, sigma=1.5),
        CLOUD + sbrp.Gamma(water=1e-4, radius=500e-6),
        MEASURED,
    ],
    ids=str,
)
def test_the_start_resolves_the_tail_of_any_spectrum(cloud):
    state = SuperDroplets(particles=2048).prepare(cloud, GOLOVIN, 40e-6).start
    masses, multiplicities = particles(state[0])
    for order in range(1, 4):
        sampled = multiplicities @ masses**order / multiplicities.sum()
        assert sampled == pytest.approx(cloud.moment(order) / cloud.number, rel=2e-3, abs=0)


@pytest.mark.parametrize("count", [3, 4, 6, 7])
def test_every_pair_has_the_same_chance(count):
    # In one step of this length every pair that is drawn merges, and its mass tells which it was.
    kernel = sbrp.kernel_from(lambda x, y: 0 * x + 1 / 1024, of="mass")
    solver = real_drops(EQUAL, count, members=1400, dt=1e3, tolerance=1)
    evolution = solver.prepare(EQUAL, kernel, 40e-6)
    unit, rounds = 2.0**-37, count - 1 + count % 2
    evolution.start[:, HEADER:, 0] = unit * 2.0 ** np.arange(count)
    state = evolution.advance(evolution.start, 1024 * solver.volume / rounds * (1 - 1e-9))
    assert (state[:, 1, 0] == count - count // 2).all()
    found = collections.Counter(mass for it in state for mass in particles(it)[0] / unit)
    for i, j in itertools.combinations(range(count), 2):
        assert stats.binomtest(found[2**i + 2**j], 1400, 1 / rounds).pvalue > 1e-3


def test_a_jump_in_the_kernel_is_not_smeared():
    class Step(sbrp.CollisionKernel):
        jumps = (10.001e-6,)

        def evaluate(self, x, y):
            return 1e-9 * (np.maximum(x, y) > sbrp.drop_mass(10.001e-6))

    above = sbrp.Binned([10.002e-6, 10.003e-6], [1e8])
    for cloud, left in ((EQUAL, 1), (above, 1 / (1 + 1e-9 * 1e8 * 10 / 2))):
        evolution = SuperDroplets().prepare(cloud, Step(), 40e-6)
        number = evolution.describe(evolution.advance(evolution.start, 10)[None]).number.sum()
        assert number / 1e8 == pytest.approx(left, rel=0.02 if left < 1 else 1e-12)


def test_equal_drops_do_not_collide_by_gravity():
    evolution = real_drops(EQUAL, 1000).prepare(EQUAL, HALL, 40e-6)
    assert evolution.advance(evolution.start, 3600)[0, 1, 0] == 1000


def test_seeds_threads_and_members():
    def final(**options):
        solver = SuperDroplets(particles=700, **{"members": 5, "seed": 3} | options)
        return sbrp.simulate(HEAVY, GOLOVIN, solver, 600, 200).final_state

    usual = final()
    assert len({member.tobytes() for member in usual}) == 5
    np.testing.assert_array_equal(final(threads=3), usual)
    np.testing.assert_array_equal(final(members=2), usual[:2])
    assert not np.isin(final(seed=4)[:, 0], usual[:, 0]).any()


def test_a_sweep_is_the_same_on_any_number_of_threads():
    solvers = [SuperDroplets(particles=500, seed=seed) for seed in range(3)]
    one, three = (
        sbrp.sweep(HEAVY, GOLOVIN, solvers, duration=600, workers=it).rain_water for it in (1, 3)
    )
    np.testing.assert_array_equal(one, three)
    assert np.unique(one.isel(time=-1)).size == 3


@pytest.mark.parametrize(
    ("solver", "spread"),
    [
        (SuperDroplets(particles=999, members=3, seed=2**64), "numerical"),
        (SuperDroplets(particles=999, volume=1e-5), "numerical"),
        (real_drops(HEAVY, 1000, members=3, exact_water=False), "physical"),
    ],
    ids=str,
)
def test_a_saved_run_continues_exactly_and_names_its_spread(solver, spread, tmp_path):
    whole = sbrp.simulate(HEAVY, HALL, solver, 600, 60)
    sbrp.simulate(HEAVY, HALL, solver, 420, 60).save(tmp_path / "run.nc")
    loaded = sbrp.load(tmp_path / "run.nc")
    resumed = loaded.resume(180)
    np.testing.assert_array_equal(resumed.final_state, whole.final_state)
    np.testing.assert_array_equal(resumed.moments.rain_water, whole.moments.rain_water)
    np.testing.assert_array_equal(resumed.spectra.water, whole.spectra.water)
    assert whole.spread == loaded.spread == resumed.spread == spread


@pytest.mark.parametrize(("row", "value"), [(1, 1e9), (1, -1), (HEADER, 1e9), (HEADER, 0)])
def test_a_damaged_state_is_refused(row, value):
    run = sbrp.simulate(CLOUD, GOLOVIN, SuperDroplets(particles=500), 1)
    state = run.final_state.copy()
    state[0, row, 0] = value
    with pytest.raises(sbrp.InputError, match="damaged"):
        attrs.evolve(run, final_state=state).resume(1)


def test_memory_does_not_grow_with_particles_times_outputs():
    solver = SuperDroplets(particles=2**17)
    tracemalloc.start()
    sbrp.simulate(CLOUD, GOLOVIN, solver, 300, 1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 300 * 2**17 * 16 / 5


def test_drops_above_the_largest_radius_overflow():
    with pytest.warns(sbrp.SbrpWarning, match="above 100 µm"):
        run = sbrp.simulate(MEASURED, HALL, SuperDroplets(particles=999, largest=1e-4), 1)
    above = MEASURED.moments_between([1e-4, np.inf], 1)[0]
    assert run.overflow_water[0] == pytest.approx(above, rel=0.01)


def test_impossible_requests_are_explained(monkeypatch):
    with pytest.raises(sbrp.InputError, match=r"holds no drop.*4.19e-09 m3"):
        sbrp.simulate(CLOUD, HALL, "sdm:volume=1e-9")
    with pytest.raises(sbrp.InputError, match="Take fewer"):
        sbrp.simulate(CLOUD, HALL, "sdm:members=10000")
    monkeypatch.setattr("sbrp_sdm._solver._MOST_STEPS", 1000)
    with pytest.raises(sbrp.InputError, match=r"gave up.*grows without bound"):
        sbrp.simulate(sbrp.Gamma(3e-3, 14e-6), "product", "sdm:particles=256")
    with pytest.warns(sbrp.SbrpWarning, match="too rare for this volume"):
        real_drops(CLOUD, 100).prepare(CLOUD + sbrp.Gamma(water=1e-3, radius=1e-3), HALL, 40e-6)


@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_stops_a_long_run(request, threads):
    # A background job starts with SIGINT ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    evolution = SuperDroplets(members=2, threads=threads).prepare(CLOUD, 0 * GOLOVIN, 40e-6)
    main = threading.main_thread().ident
    threading.Timer(0.05, signal.pthread_kill, [main, signal.SIGINT]).start()
    began = time.process_time()
    with pytest.raises(KeyboardInterrupt):
        evolution.advance(evolution.start, 1e6)
    assert time.process_time() - began < 20  # the whole would take minutes


@pytest.mark.parametrize("law", ["mcfarquhar", "straub:spontaneous=true"])
def test_with_breakup_it_agrees_with_the_bins(law):
    rain, kernel = sbrp.MarshallPalmer("54 mm/h"), sbrp.make_kernel("hall", breakup=law)
    start = rain if law == "mcfarquhar" else sbrp.Gamma(water=rain.water, radius=1.5e-3, nu=2)
    bins = sbrp.simulate(start, kernel, "lfm", 240, 240)
    solver = SuperDroplets(particles=2048, members=16)
    evolution = solver.prepare(start, kernel, 40e-6)
    members = [particles(state) for state in evolution.advance(evolution.start.copy(), 240)]
    water = [masses @ counts for masses, counts in members]
    np.testing.assert_allclose(water, np.prod(particles(evolution.start[0]), axis=0).sum(), 1e-12)
    for order in (0, 4 / 3, 2):
        found = [masses**order @ counts / (masses @ counts) for masses, counts in members]
        assert_mean(np.array(found), bins.moment(order)[-1] / start.water)


@pytest.mark.parametrize("law", ["srivastava", "feingold"])
def test_srivastavas_mean_mass(law):
    start, fragment = sbrp.Gamma(water=1e-3, radius=800e-6, nu=3), sbrp.drop_mass(300e-6)
    kernel = sbrp.make_kernel("constant", a=2e-6, breakup=f"{law}:efficiency=0.6,radius=300um")
    run = sbrp.simulate(start, kernel, SuperDroplets(particles=2048, members=16), 400, 400)
    settled, decay = 1.75 * fragment, math.exp(-0.8e-9 / fragment * 400)
    exact = settled + (start.water / start.number - settled) * decay
    assert_mean(run.moments.cloud_number[-1] + run.moments.rain_number[-1], start.water / exact)


def test_real_drops_cannot_break():
    with pytest.raises(sbrp.InputError, match="Enlarge the volume"):
        sbrp.simulate(HEAVY, "hall:breakup=true", real_drops(HEAVY, 300), 60)


@pytest.mark.parametrize("kernel", ["hall", "hall:breakup=true"])
def test_particles_keep_their_solute_as_they_merge_split_and_break(kernel):
    particles = sbrp.make_solver("sdm:particles=2048").prepare_particles(
        sbrp.make_kernel(kernel), 40e-6
    )
    generator, masses = np.random.default_rng(1), sbrp.drop_mass(np.geomspace(1e-5, 2e-3, 2048))
    drops = np.array([1e-6 / masses, masses, *generator.lognormal(-48, 2, (2, 2048))])
    before, number = drops[1:] @ drops[0], drops[0].sum()
    assert sum(particles.collide(drops, 20.0, step) for step in range(5)) == 0
    assert drops[0].sum() < 0.8 * number
    np.testing.assert_allclose(drops[1:] @ drops[0], before, rtol=1e-11)
