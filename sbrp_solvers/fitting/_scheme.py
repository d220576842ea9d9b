"""What every fitted closure, and the scheme that runs it, have in common."""

import abc
import functools
import os
import shlex
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, ClassVar, Generic, Self, TypeVar, cast

import attrs

import sbrp_core as sbrp
from sbrp_core.numerics import options_of
from sbrp_solvers.fitting._files import Document, FileFormat
from sbrp_solvers.fitting._kernel_table import (
    SHIPPED_KERNELS,
    SHIPPED_THRESHOLD,
    KernelTable,
    kernel_table,
    shipped_path,
)
from sbrp_solvers.fitting._varied import VariedOption, in_the_middle, values_in, with_values


class FittedClosure(sbrp.Tabular):
    """A fit's weights and its report, as a JSON file holds them.

    Subclasses are frozen dataclasses. A run would record attrs field by field, like a plugin.
    """

    _format: ClassVar[FileFormat]

    kernel: str
    """The kernel's name and options. It is recognised by its values, not by this."""

    @property
    @abc.abstractmethod
    def threshold(self) -> float:
        """The separation radius between cloud and rain, in m."""

    @property
    @abc.abstractmethod
    def shortfalls(self) -> list[str]:
        """Each way in which the fit is poor; none for a good one."""

    @property
    @abc.abstractmethod
    def _fitted_to(self) -> tuple[KernelTable, Sequence[VariedOption]]:
        """The kernel's table with any varied options at their middle knots, and those options."""

    @classmethod
    @abc.abstractmethod
    def _from_document(cls, document: Document) -> Self: ...

    @abc.abstractmethod
    def _as_data(self) -> dict[str, Any]: ...

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a closure's JSON file. No code is run."""
        return cls._format.read(path, cls._from_document)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the closure as JSON."""
        self._format.write(path, self._as_data())

    def values_in(self, kernel: sbrp.CollisionKernel) -> dict[str, float] | None:
        """The kernel's values of the varied options; None if it is not one that was fitted."""
        fitted, varied = self._fitted_to
        try:
            middle = in_the_middle(kernel, varied).kernel if varied else kernel
        except sbrp.InputError:
            return None  # it has no such options
        if not kernel_table(middle, self.threshold).matches(fitted):
            return None
        return values_in(kernel, varied, self.threshold)


Closure = TypeVar("Closure", bound=FittedClosure)


def load_shipped(kind: type[Closure], name: str) -> Closure:
    """The closure in the file `name`.json that comes with the package."""
    return cast("Closure", _loaded(cast("Any", kind), name))


@functools.cache
def _loaded(kind: type[FittedClosure], name: str) -> FittedClosure:
    return kind.load(shipped_path(name))


@functools.lru_cache(maxsize=32)
def _text(closure: FittedClosure) -> str:
    return closure._format.text(closure._as_data())


@attrs.frozen(kw_only=True)
class FittedScheme(sbrp.BulkScheme, Generic[Closure]):
    """A scheme that runs the user's closure, or else the one that ships for the kernel."""

    _kind: ClassVar[type[Any]]
    """The closure's class."""
    _shipped: ClassVar[tuple[str, ...]]
    """The shipped files, in the order of preference. A released file never changes."""
    _maker: ClassVar[str]
    """The name of the function that fits one."""

    file: Path | None = sbrp.option(None, doc="a closure that `sbrp calibrate` wrote")
    calibration: Closure | None = sbrp.option(
        None, doc="in Python, what the fit returned, in place of a file"
    )
    _own: Closure | None = attrs.field(init=False, eq=False, repr=False)

    def __attrs_post_init__(self) -> None:
        if not (self.calibration is None or isinstance(self.calibration, self._kind)):
            raise sbrp.InputError(
                f"calibration takes what `{self._maker}` returned. Name a file=FILE."
            )
        if self.file and self.calibration:
            raise sbrp.InputError("file and calibration exclude each other. Give one of them.")
        own = self._kind.load(self.file) if self.file else self.calibration
        object.__setattr__(self, "_own", own)

    @property
    def threshold(self) -> float:
        return self._own.threshold if self._own else SHIPPED_THRESHOLD

    def stored_data(self, kernel: sbrp.CollisionKernel) -> str:
        """The closure's weights, unless they are in a `file`, which a run keeps anyway."""
        return "" if self.file else _text(self._closure(kernel)[0])

    def with_stored_data(self, data: str) -> Self:
        closure = self._kind._format.parse(data, "the run's closure", self._kind._from_document)
        return attrs.evolve(self, file=None, calibration=closure)

    def prepare(
        self, start: sbrp.BulkState, kernel: sbrp.CollisionKernel, threshold: float
    ) -> sbrp.Evolution:
        self._check_fit(kernel, threshold)
        return super().prepare(start, kernel, threshold)

    def _check_fit(self, kernel: sbrp.CollisionKernel, threshold: float) -> None:
        if abs(threshold / self.threshold - 1) > 1e-6:
            raise sbrp.InputError(
                f"This closure separates cloud from rain at {self.threshold * 1e6:.4g} µm, not at "
                f"{threshold * 1e6:.4g} µm. Make another with `sbrp calibrate --threshold`."
            )
        if shortfalls := self._closure(kernel)[0].shortfalls:
            sbrp.warn(f"This closure is a poor fit: {'; '.join(shortfalls)}.")

    def _candidates(self) -> Iterable[Closure]:
        if self._own:
            return [self._own]
        return (load_shipped(self._kind, name) for name in self._shipped)

    def _closure(
        self, kernel: sbrp.CollisionKernel, *, varied: bool = False
    ) -> tuple[Closure, dict[str, float]]:
        """The one that was fitted to this kernel, and the values of its varied options.

        With `varied`, a shipped closure must have such options.
        """
        varied = varied and not self._own
        for closure in self._candidates():
            eligible = closure._fitted_to[1] or not varied
            if eligible and (values := closure.values_in(kernel)) is not None:
                return closure, values
        if self._own:
            cause = f"This closure was fitted to kernel {self._own.kernel!r:.80}, whose values are "
            cause += f"not those of {kernel}."
        elif varied:
            cause = f"No closure with varied options ships for kernel {kernel}."
        else:
            cause = f"No closure ships for kernel {kernel}, only for the default "
            cause += f"{', '.join(SHIPPED_KERNELS)}."
        remedy = (
            "Make one with `sbrp calibrate --vary OPTION=LOW:HIGH`."
            if varied
            else self._how_to_calibrate(kernel)
        )
        raise sbrp.InputError(f"{cause} {self._equal_kernel(kernel) or remedy}")

    def _equal_kernel(self, kernel: sbrp.CollisionKernel) -> str:
        """Names a kernel with the same values that a closure with varied options does serve."""
        table, own = kernel_table(kernel, self.threshold), options_of(kernel)
        for closure in self._candidates():
            if not (varied := closure._fitted_to[1]):
                continue
            values = {option.name: own.get(option.name, [option.low])[0] for option in varied}
            values = {name: value for name, value in values.items() if value is not None}
            try:
                other = with_values(sbrp.make_kernel(closure.kernel), values).kernel
            except sbrp.SbrpError:
                continue
            if kernel_table(other, self.threshold).matches(table):
                options = ",".join(f"{name}={value:g}" for name, value in values.items())
                return f"Use the kernel {other.name}:{options}, which has the same values."
        return ""

    def _how_to_calibrate(self, kernel: sbrp.CollisionKernel) -> str:
        in_python = f"call sbrp_solvers.closure.calibration.{self._maker}(kernel) in Python"
        try:
            named = sbrp.make_kernel(str(kernel))
        except sbrp.SbrpError:
            named = None
        table = kernel_table(kernel, SHIPPED_THRESHOLD)
        if not (named and kernel_table(named, SHIPPED_THRESHOLD).matches(table)):
            return (
                f"To make one, {in_python}. (`sbrp calibrate` takes only kernels that have names.)"
            )
        flag = "" if self.name == "calibrated" else f" --scheme {self.name}"
        return (
            f"Make one with `sbrp calibrate{flag} --kernel {shlex.quote(str(kernel))} --output "
            f"closure.json` and use {self.name}:file=closure.json, or {in_python}."
        )
