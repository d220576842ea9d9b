"""The members of a sweep, and the keys under which their outcomes are kept."""

import functools
import hashlib
import inspect
import itertools
import json
from collections.abc import Iterable, Iterator
from typing import Any, final

import attrs
import numpy as np

from sbrp_core._base.errors import InputError
from sbrp_core._base.options import options_of
from sbrp_core._base.plugin import Plugin
from sbrp_core._base.text import distinct
from sbrp_core._environments.box import environment_of
from sbrp_core._environments.environment import Environment
from sbrp_core._model.case import Description
from sbrp_core._model.fingerprint import Fingerprint
from sbrp_core._model.kernel import CollisionKernel
from sbrp_core._model.scheme import BulkScheme
from sbrp_core._model.solver import SpectrumSolver
from sbrp_core._plugins.descriptions import description_of, versions_behind
from sbrp_core._plugins.factories import make, solver_for
from sbrp_core._plugins.registry import ENVIRONMENTS, registry
from sbrp_core._runs import guards
from sbrp_core._runs.member import Member, this_process
from sbrp_core._runs.ranges import expanded, varied_options
from sbrp_core._spectra.spectrum import Spectrum


@final
@attrs.frozen
class MemberFingerprints:
    """Those of a kernel and of a method that works with it."""

    kernel: Fingerprint
    method: Fingerprint

    @functools.cached_property
    def digest(self) -> str:
        return _rounded(self.kernel, self.method)


def _rounded(*fingerprints: Fingerprint) -> str:
    """A digest in single precision, which another machine's round-off seldom changes."""
    digest = hashlib.blake2b(digest_size=12)
    for fingerprint in fingerprints:
        fraction, exponent = np.frexp(fingerprint.values)
        digest.update(fraction.astype("<f4").tobytes() + exponent.astype("<i4").tobytes())
        digest.update("".join(fingerprint.files).encode())
    return digest.hexdigest()


@final
@attrs.frozen
class Plan:
    """The members of a sweep, by their index in the dataset."""

    axes: dict[str, list[Any]]
    described: dict[str, list[Description]]
    digests: dict[str, list[str]]
    paired: bool
    fingerprints: dict[tuple[int, int], "MemberFingerprints"]
    """By the places of the kernel and the method in their lists."""
    registered: list[type | None]
    """For each method, its class if its name was registered by hand."""
    versions: dict[str, str]
    varied: dict[str, dict[str, tuple[list[float], str]]]
    """Along each axis, the values and unit of each numeric option that varies."""
    of_columns: list[Fingerprint]
    """For each cloud, if they are columns."""
    batch_sizes: list[int]
    """For each method."""

    def indices(self) -> Iterator[tuple[int, ...]]:
        sizes = [len(axis) for axis in self.axes.values()]
        return itertools.product(*map(range, sizes[:1] if self.paired else sizes))

    def by_method(self) -> Iterator[tuple[int, ...]]:
        """The same with the cloud changing fastest, so that neighbours can share a batch."""
        sizes = [len(axis) for axis in self.axes.values()]
        ranges = map(range, sizes[:1] if self.paired else sizes[::-1])
        return (index[::-1] for index in itertools.product(*ranges))

    def _pick(self, table: dict[str, list[Any]], index: tuple[int, ...]) -> tuple[Any, ...]:
        places = index * 3 if self.paired else index
        return tuple(axis[place] for axis, place in zip(table.values(), places, strict=True))

    def member(self, index: tuple[int, ...]) -> Member:
        found = self.fingerprints_of(index)
        cloud, kernel, method = self._pick(self.axes, index)
        column = {"column": self.of_columns[index[0]]} if self.of_columns else {}
        return Member(
            cloud,
            kernel,
            method,
            registered=self.registered[index[-1]],
            fingerprints={"kernel": found.kernel, "method": found.method} | column,
            versions=self.versions,
            process=this_process(),
            batch_size=1 if self.of_columns else self.batch_sizes[index[-1]],
        )

    def key(self, index: tuple[int, ...]) -> str:
        """The same for the same run in any sweep, and for no other run."""
        return " ".join([*self._pick(self.digests, index), self.fingerprints_of(index).digest])

    def fingerprints_of(self, index: tuple[int, ...]) -> "MemberFingerprints":
        return self.fingerprints[index[-2 + self.paired], index[-1]]


def checked_axes(given: dict[str, Any], paired: bool) -> dict[str, list[Any]]:
    """The clouds, kernels and methods as checked lists."""
    axes = {
        name: list(itertools.islice(items, guards.MAX_MEMBERS + 1))
        if isinstance(items, Iterable) and not isinstance(items, str)
        else [items]
        for name, items in given.items()
    }
    for name, items in axes.items():
        if not items:
            raise InputError(f"A sweep needs at least one {name}.")
    if all(isinstance(cloud, Environment | str) for cloud in axes["cloud"]):
        specs = [each for spec in axes["cloud"] for each in expanded(ENVIRONMENTS, spec)]
        axes["cloud"] = [make(ENVIRONMENTS, spec, {}) for spec in specs]
    elif not all(isinstance(cloud, Spectrum) for cloud in axes["cloud"]):
        raise InputError(
            "Each cloud must be a spectrum, such as Gamma(water=1e-3, radius=10e-6), or else each "
            "must be a column or other environment."
        )
    if len({environment_of(cloud)._record for cloud in axes["cloud"]}) > 1:
        raise InputError("These environments record different series. Sweep each kind alone.")
    specs = [each for spec in axes["kernel"] for each in expanded(("kernel",), spec)]
    axes["kernel"] = [make(("kernel",), spec, {}) for spec in specs]
    specs = [solver_for(axes["cloud"][0], method, *axes["kernel"]) for method in axes["method"]]
    axes["method"] = [each for spec in specs for each in expanded(("solver", "scheme"), spec)]
    if not paired:
        return axes
    return side_by_side(axes)


def side_by_side(axes: dict[str, list[Any]]) -> dict[str, list[Any]]:
    """Lists of one length; a single item is repeated."""
    sizes = [len(items) for items in axes.values()]
    if set(sizes) - {1, max(sizes)}:
        raise InputError(
            f"Paired lists must have one length, or one item, not the lengths {sizes}."
        )
    return {name: items * (max(sizes) // len(items)) for name, items in axes.items()}


def make_plan(axes: dict[str, list[Any]], paired: bool, settings: dict[str, Any]) -> Plan:
    methods: list[SpectrumSolver | BulkScheme] = [
        make(("solver", "scheme"), method, {}) for method in axes["method"]
    ]
    columns = [cloud for cloud in axes["cloud"] if isinstance(cloud, Plugin)]
    of_columns = [Fingerprint.of(column, axes["kernel"][0]).portable() for column in columns]
    versions = versions_behind(*axes["kernel"], *methods, *columns)
    described = {
        name: list(map(description_of, items))
        for name, items in (axes | {"method": methods}).items()
    }
    # A scheme's name stands for its diagnosed options, so it is not the same as its defaults.
    extras = {
        "cloud": [
            [settings, versions["sbrp"], _code(column), _rounded(found)]
            for column, found in zip(columns, of_columns, strict=True)
        ]
        or itertools.repeat([settings, versions["sbrp"]]),
        "kernel": ([_code(kernel), versions_behind(kernel)] for kernel in axes["kernel"]),
        "method": (
            [given if isinstance(given, str) else None, _code(method), versions_behind(method)]
            for given, method in zip(axes["method"], methods, strict=True)
        ),
    }
    # Two objects that look alike from outside may still differ, so they never share a key.
    digests = {name: list(distinct(map(_digest, described[name], extras[name]))) for name in axes}
    fingerprints = _fingerprints(axes["kernel"], axes["method"], methods, paired)
    registered = [
        type(method) if isinstance(given, str) and not registry.origin_of(type(method)) else None
        for given, method in zip(axes["method"], methods, strict=True)
    ]
    made = {"kernel": axes["kernel"], "method": methods} | ({"cloud": columns} if columns else {})
    varied = {name: varied_options(axes[name], plugins) for name, plugins in made.items()}
    return Plan(
        axes,
        described,
        digests,
        paired,
        fingerprints,
        registered,
        versions,
        varied,
        of_columns,
        [method.batch_size for method in methods],
    )


def _fingerprints(
    kernels: list[CollisionKernel], given: list[Any], methods: list[Any], paired: bool
) -> dict[tuple[int, int], MemberFingerprints]:
    # Paired lists repeat a single item, which is probed once.
    first_kernel, first_method = _first_places(kernels), _first_places(given)

    @functools.cache
    def of_kernel(k: int) -> Fingerprint:
        return Fingerprint.of(kernels[k]).portable()

    @functools.cache
    def of_pair(k: int, m: int) -> MemberFingerprints:
        return MemberFingerprints(of_kernel(k), Fingerprint.of(methods[m], kernels[k]).portable())

    places = range(len(kernels)), range(len(methods))
    pairs = zip(*places, strict=True) if paired else itertools.product(*places)
    return {(k, m): of_pair(first_kernel[k], first_method[m]) for k, m in pairs}


def _first_places(items: list[Any]) -> list[int]:
    first: dict[int, int] = {}
    return [first.setdefault(id(item), place) for place, item in enumerate(items)]


def _code(plugin: object) -> list[Any]:
    """What its options do not show: a plain class's attributes, and bytecode and constants, which
    change when a notebook defines the class anew."""
    held = "" if options_of(plugin) else repr(getattr(plugin, "__dict__", ""))
    functions = filter(inspect.isfunction, vars(type(plugin)).values())
    return [held] + [
        [
            code.co_code.hex(),
            [constant for constant in code.co_consts if isinstance(constant, float | int)],
        ]
        for function in functions
        if not (code := function.__code__).co_name.startswith("__")
    ]


def _digest(description: Description, extra: Any) -> str:
    text = json.dumps([description.name, description.options, extra], sort_keys=True)
    return hashlib.blake2b(text.encode(), digest_size=12).hexdigest()
