"""A closure's JSON file."""

import json
import math
import os
import re
from typing import Any

import attrs
import numpy as np

import sbrp_core as sbrp
from sbrp_core.files import read_text, replacing
from sbrp_solvers.closure.calibration._calibration import Calibration
from sbrp_solvers.closure.calibration._clouds import CloudRange, as_threshold
from sbrp_solvers.closure.calibration._formula import REACH, Formula
from sbrp_solvers.closure.calibration._kernel_table import CLOUD_NODES, RAIN_NODES, KernelTable
from sbrp_solvers.closure.calibration._network import INPUTS, OUTPUTS, RIDGES, TERMS, Network
from sbrp_solvers.closure.calibration._skill import HOPELESS, MEASURES, Skill

FORMAT, FORMAT_VERSION = "sbrp closure", 1

_MOST_CHARACTERS = 1_000_000  # about a hundred times a real file
_LARGEST = 100.0  # for any fitted number; real ones stay below about 10
_LARGEST_OUTPUT = 200.0  # so that no rate can overflow
_ROW = re.compile(r"\[\n[-+.,\de\s]+\]")


def write(calibration: Calibration, path: str | os.PathLike[str]) -> None:
    formula = calibration.formula
    data = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "units": "SI; sizes are radii, and errors are fractions",
        "made_with": calibration.made_with,
        "kernel": calibration.kernel,
        "threshold": formula.threshold,
        "range": attrs.asdict(calibration.clouds),
        "skill": {name: attrs.asdict(skill) for name, skill in calibration.skill.items()},
        "inputs": {"middle": formula.middle, "half_width": formula.half_width},
        "network": attrs.asdict(formula.network),
        "kernel_table": attrs.asdict(formula.table),
        "check": [[float(f"{it:.9g}") for it in row] for row in _check_values(formula)],
    }
    text = json.dumps(data, indent=2, allow_nan=False, default=np.ndarray.tolist)
    with replacing(path) as draft:
        draft.write_text(_ROW.sub(lambda row: json.dumps(json.loads(row[0])), text) + "\n", "ascii")


def _check_values(formula: Formula) -> sbrp.Array:
    """The coefficients at two states, which show up an edit or a change in the equations."""
    cloud, rain = np.array([[1e-5, 4e-6], [1e-8, 6e-6]])
    droplet, drop = sbrp.drop_mass(formula.threshold * np.array([[0.25, 0.35], [1.2, 4]]))
    state = sbrp.BulkState(cloud / droplet, cloud, rain / drop, rain)
    return np.transpose(formula.coefficients(state, np.array([0.5, 3])))


def read(path: str | os.PathLike[str]) -> Calibration:
    text = read_text(path)
    remedy = "Make it again with `sbrp calibrate`."
    try:
        data = _parse(text)
        version = _entry(data, "format_version", int | float)
        if version > FORMAT_VERSION:
            remedy = "Upgrade sbrp."
        if version != FORMAT_VERSION:
            raise sbrp.InputError(f"its format_version is {version!r:.20}, not {FORMAT_VERSION}.")
        return _calibration(data)
    except sbrp.InputError as error:
        raise sbrp.InputError(f"Cannot read {os.fspath(path)}: {error} {remedy}") from None


def _parse(text: str) -> Any:
    if len(text) > _MOST_CHARACTERS:
        raise sbrp.InputError("it is far too large to be a closure.")
    try:
        data = json.loads(text, object_pairs_hook=_without_repeats)
    except sbrp.InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise sbrp.InputError(f"it is not valid JSON ({error!s:.80}).") from None
    if not isinstance(data, dict) or data.get("format") != FORMAT:
        raise sbrp.InputError(f'it is not a closure, which has "format": "{FORMAT}".')
    return data


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise sbrp.InputError(f"it gives {key!r:.40} twice.")
        table[key] = value
    return table


def _calibration(data: Any) -> Calibration:
    clouds = CloudRange(*(_numbers(data, f"range.{key}", (2,)) for key in ("radius", "nu")))
    network = Network(
        _numbers(data, "network.ridges", (RIDGES, 1 + INPUTS)),
        _numbers(data, "network.weights", (OUTPUTS, TERMS)),
    )
    reach = np.concatenate([[1], np.full(INPUTS, REACH), np.ones(RIDGES)])
    if (np.abs(network.weights) @ reach).max() > _LARGEST_OUTPUT:
        raise sbrp.InputError("network.weights are so large that the rates could overflow.")
    table = KernelTable(
        _numbers(data, "kernel_table.cloud_cloud", (CLOUD_NODES,)),
        _numbers(data, "kernel_table.cloud_rain", (CLOUD_NODES, RAIN_NODES)),
        _numbers(data, "kernel_table.rain_rain", (RAIN_NODES,)),
    )
    formula = Formula(
        as_threshold(float(_numbers(data, "threshold", ())), clouds),
        table,
        _numbers(data, "inputs.middle", (INPUTS,)),
        _numbers(data, "inputs.half_width", (INPUTS,), lowest=0.01),
        network,
    )
    expected = _check_values(formula)
    if not np.allclose(_numbers(data, "check", expected.shape, 0, math.inf), expected, 1e-7, 0):
        raise sbrp.InputError("its numbers do not give its check values, so some were changed.")
    names = dict.fromkeys(["calibrated", *_entry(data, "skill", dict)])
    return Calibration(
        kernel=_entry(data, "kernel", str),
        clouds=clouds,
        made_with=_entry(data, "made_with", str),
        skill={name: _skill(data, name) for name in names},
        formula=formula,
    )


def _skill(data: Any, name: str) -> Skill:
    median, worst = (
        {
            key: float(_numbers(data, f"skill.{name}.{statistic}.{key}", (), 0, HOPELESS))
            for key in MEASURES
        }
        for statistic in ("median", "worst")
    )
    options = _entry(data, f"skill.{name}.options", dict)
    if not all(isinstance(it, str) or _within(it, 0, math.inf) for it in options.values()):
        raise sbrp.InputError(f"{f'skill.{name}.options'!r:.60} must be numbers or text.")
    return Skill(median, worst, options)


def _entry(data: Any, place: str, kind: Any = object) -> Any:
    for key in place.split("."):
        if not isinstance(data, dict) or key not in data:
            raise sbrp.InputError(f"it has no {place!r:.60}.")
        data = data[key]
    if not isinstance(data, kind) or isinstance(data, bool):
        raise sbrp.InputError(f"{place!r:.60} cannot be {data!r:.40}.")
    return data


def _numbers(
    data: Any,
    place: str,
    shape: tuple[int, ...],
    lowest: float = -_LARGEST,
    highest: float = _LARGEST,
) -> sbrp.Array:
    values = [_entry(data, place)]
    for length in shape:
        if not all(isinstance(row, list) and len(row) == length for row in values):
            raise sbrp.InputError(f"{place!r} must hold {' × '.join(map(str, shape))} numbers.")
        values = [value for row in values for value in row]
    for value in values:
        if not _within(value, lowest, highest):
            raise sbrp.InputError(
                f"{place!r:.60} holds {value!r:.40}, not a number from {lowest:g} to {highest:g}."
            )
    return np.array(values, dtype=float).reshape(shape)


def _within(value: Any, lowest: float, highest: float) -> bool:
    return type(value) in (int, float) and lowest <= value <= highest and value != math.inf
