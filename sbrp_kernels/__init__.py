"""The built-in collision kernels, and the parts from which to compose a gravitational one.

Make the kernels themselves by name, with `sbrp_core.make_kernel`.
"""

import sbrp_core as sbrp
from sbrp_core.air import BeardFallSpeed
from sbrp_kernels._analytic import Constant, Golovin, Product
from sbrp_kernels._ayala_wang import AyalaWang
from sbrp_kernels._breakup import Feingold, McFarquhar, Spontaneous, Srivastava, Straub
from sbrp_kernels._efficiencies import HallEfficiency, LongEfficiency, PinskyEfficiency
from sbrp_kernels._gravitational import Gravitational, Hall, Hall1980, LongGravitational, Pinsky
from sbrp_kernels._long import Long
from sbrp_kernels._tabulated import Tabulated

__all__ = [
    "BeardFallSpeed",
    "Gravitational",
    "HallEfficiency",
    "LongEfficiency",
    "PinskyEfficiency",
]


@sbrp.hookimpl
def register_kernels() -> list[type[sbrp.CollisionKernel]]:
    return [
        Constant,
        Golovin,
        Product,
        Long,
        LongGravitational,
        Hall,
        Hall1980,
        AyalaWang,
        Pinsky,
        Tabulated,
    ]


@sbrp.hookimpl
def register_breakups() -> list[type[sbrp.Breakup]]:
    return [McFarquhar, Straub, Spontaneous, Feingold, Srivastava]
