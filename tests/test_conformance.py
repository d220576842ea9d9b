"""Every registered kernel, solver and scheme keeps the promises of its kind."""

import warnings

import numpy as np

import sbrp_core as sbrp
from sbrp_core._plugins.registry import registry
from sbrp_core.testing import parametrize_with_checks

RADII = np.geomspace(1e-6, 1e-3, 7)
TABLE = {"radii": RADII, "partners": RADII, "values": (RADII[:, None] + RADII) ** 3 * 1e3}
REQUIRED_OPTIONS = {"tabulated": TABLE}


def installed(kind, make):
    names = [name for name, entry in registry.entries(kind).items() if entry.origin]
    return [make(name, **REQUIRED_OPTIONS.get(name, {})) for name in names]


def law(name):
    with warnings.catch_warnings(action="ignore"):
        return sbrp.make_kernel("hall", breakup=name).breakup


@parametrize_with_checks(
    *installed("kernel", sbrp.make_kernel),
    2 * sbrp.make_kernel("hall") + sbrp.make_kernel("constant"),
    sbrp.make_kernel("hall:pressure=500hPa,breakup=true"),
    *map(law, registry.entries("breakup")),
    *registry.entries("activation"),
    "parcel:entrainment=1e-3",
    *installed("solver", sbrp.make_solver),
    *installed("scheme", sbrp.make_scheme),
)
def test_conformance(check):
    check()
