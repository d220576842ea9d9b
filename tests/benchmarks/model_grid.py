"""Bulk schemes over a model grid."""

import tracemalloc

import numpy as np
from timing import spread, timed

import sbrp_core as sbrp


def plain_rates(cloud_number, cloud_water, rain_number, rain_water, a=1.4e-5, b=3.7e-4, s=0.5):
    """The closure with Long's kernel as one would write it down, without guards."""
    cloud, rain = cloud_water / cloud_number, rain_water / rain_number
    switch = sbrp.drop_mass(50e-6)

    def long(x, y):
        return np.where(np.maximum(x, y) <= switch, 9.44e9 * (x * x + y * y), 5.78 * (x + y))

    k_cc, k_cr, k_rr = long(cloud, cloud), long(cloud, rain), long(rain, rain)
    transfer = b * k_cc * cloud_water * cloud_number + k_cr * cloud_water * rain_number
    return (
        -0.5 * (1 + a) * k_cc * cloud_number**2 - k_cr * cloud_number * rain_number,
        -transfer,
        0.5 * a * k_cc * cloud_number**2 - s * k_rr * rain_number**2,
        transfer,
    )


def plain_step(moments, dt):
    """The classical Runge–Kutta step on whole arrays: neither positive nor guarded."""
    stages = [plain_rates(*moments)]
    for share in (0.5, 0.5, 1):
        stages.append(
            plain_rates(*(m + share * dt * r for m, r in zip(moments, stages[-1], strict=True)))
        )
    return [
        m + dt / 6 * (a + 2 * (b + c) + d) for m, a, b, c, d in zip(moments, *stages, strict=True)
    ]


def model_grid(_peer_seconds):
    yield "work", "million cells a second", "memory beyond the result, in states"
    long, hall = sbrp.make_kernel("long"), sbrp.make_kernel("hall")
    closure, sb2001, calibrated = map(sbrp.make_scheme, ("sbrp", "sb2001", "calibrated"))
    random = np.random.default_rng(0)
    many = [typical * random.uniform(0.5, 1.5, 10**7) for typical in (1e8, 1e-3, 1e4, 1e-4)]
    moments = [moment[: 10**6] for moment in many]
    state = sbrp.BulkState(*moments)
    for label, cells, work, arguments in (
        ("sbrp, long: step", 1e6, closure.step, (state, long, 1.0)),
        ("the same, ten million cells", 1e7, closure.step, (sbrp.BulkState(*many), long, 1.0)),
        ("plain NumPy: the same step", 1e6, plain_step, (moments, 1.0)),
        ("sbrp, long: rates", 1e6, closure.rates, (state, long)),
        ("plain NumPy: the same rates", 1e6, plain_rates, moments),
        ("sb2001: step", 1e6, sb2001.step, (state, long, 1.0)),
        ("calibrated, hall: step", 1e6, calibrated.step, (state, hall, 1.0)),
    ):
        speeds = [cells / timed(work, *arguments) for _ in range(3)]
        extra = ""
        if "step" in label:
            tracemalloc.start()
            work(*arguments)
            extra = f"{tracemalloc.get_traced_memory()[1] / (4 * 8 * cells) - 1:.2f}"
            tracemalloc.stop()
        yield label, spread(speeds, 1e-6), extra
    np.testing.assert_allclose(
        closure.step(state, long, 1.0).rain_water, plain_step(moments, 1.0)[3], rtol=1e-5
    )
