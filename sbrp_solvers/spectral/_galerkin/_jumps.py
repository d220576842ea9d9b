"""Finding the radii at which a kernel jumps without saying so."""

import numpy as np

import sbrp_core as sbrp
from sbrp_core import Array

_PARTNERS = sbrp.drop_mass([[4e-6], [13e-6], [33e-6], [170e-6]])
_SCAN_STEP = 0.025  # in ln(radius)
_SMALLEST_JUMP = 0.02  # as a share of the kernel
# A staircase of more jumps is left to the quadrature.
_MOST_DECLARED, _MOST_FOUND = 100, 12
_SECTIONS = np.linspace(0, 1, 17)
_ROUNDS = 5
_SAME = 1e-5


def jumps(kernel: sbrp.CollisionKernel, smallest: float, largest: float) -> tuple[float, ...]:
    """The declared jumps between these radii, then those that a scan finds, greatest first."""
    known = [float(jump) for jump in kernel.jumps if smallest < jump < largest][:_MOST_DECLARED]
    room = len(known) + _MOST_FOUND
    for radius in _scan(kernel, smallest, largest):
        if len(known) < room and all(abs(radius / other - 1) > _SAME for other in known):
            known.append(float(radius))
    return tuple(known)


def _scan(kernel: sbrp.CollisionKernel, smallest: float, largest: float) -> Array:
    count = int(np.log(largest / smallest) / _SCAN_STEP) + 4
    radii = np.geomspace(smallest, largest, count)
    partners = np.clip(_PARTNERS, sbrp.drop_mass(smallest), sbrp.drop_mass(largest))
    values = kernel(sbrp.drop_mass(radii), partners)
    surprise = np.abs(np.diff(values, 3)) / 2
    scale = np.maximum(values[:, 1:-2], values[:, 2:-1])
    line, place = np.nonzero(surprise > _SMALLEST_JUMP * scale)
    low, high, partner, scale = (
        radii[place + 1],
        radii[place + 2],
        partners[line],
        scale[line, place],
    )

    # Zoom in on each candidate. A jump keeps its size, while a bend or a steep slope fades.
    size = np.zeros(0)
    for _ in range(_ROUNDS):
        if not low.size:
            break
        radii = low[:, None] + (high - low)[:, None] * _SECTIONS
        steps = np.diff(kernel(sbrp.drop_mass(radii), partner))
        steps = np.abs(steps - steps.mean(axis=1, keepdims=True))
        (kept,) = np.nonzero(steps.max(axis=1) > _SMALLEST_JUMP * scale)
        place = steps[kept].argmax(axis=1)
        low, high = radii[kept, place], radii[kept, place + 1]
        partner, scale, size = partner[kept], scale[kept], steps[kept, place]
    found: Array = ((low + high) / 2)[np.argsort(-size / (scale + size), kind="stable")]
    return found
