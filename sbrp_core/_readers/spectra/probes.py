"""Picking one probe from a file that holds several."""

from collections.abc import Sequence

from sbrp_core._model.errors import InputError, warn
from sbrp_core._model.text import one_line


def pick_probe(names: Sequence[str], probe: object) -> str:
    """The name that `probe` is, or is a part of. By default the only one, or a droplet probe."""
    listed = one_line(", ".join(names[:30]))
    if probe is None:
        droplet_probes = [name for name in names if "cdp" in name.lower()]
        if len(names) == 1:
            return names[0]
        if len(droplet_probes) != 1:
            raise InputError(f"it holds several probes. Give probe=... as one of {listed}.")
        chosen = one_line(droplet_probes[0])
        warn(f"The file holds several probes ({listed}), and {chosen} was read. Give probe=...")
        return droplet_probes[0]
    wanted = str(probe).lower()
    matches = [name for name in names if name.lower() == wanted] or [
        name for name in names if wanted in name.lower()
    ]
    if len(matches) != 1:
        raise InputError(f"probe={probe!r} does not name one probe. Choose from: {listed}.")
    return matches[0]
