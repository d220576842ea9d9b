"""What kernels, solvers, schemes and readers have in common."""

import abc
import dataclasses
from pathlib import Path
from typing import Any, ClassVar, Self

import attrs
from numpy.typing import ArrayLike

from sbrp_core._base.options import changed_options


class Plugin(abc.ABC):
    """A named, immutable object whose attrs fields are its options."""

    name: ClassVar[str]
    """What users call it. The default is the class's name in lower case."""

    reference: ClassVar[str] = ""
    """The papers to cite, one a line."""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        # Never inherited, so that a subclass cannot pass for its parent in a saved result.
        if "name" not in vars(cls):
            cls.name = cls.__name__.lower()

    def probe_values(self, kernel: Any) -> ArrayLike:  # noqa: ARG002
        """What the plugin computes at fixed points with this kernel, for its `Fingerprint`.

        Each kind has a default. Override it if your plugin computes something that is not among
        those values, or if they cost too much.
        """
        return ()

    def stored_data(self, kernel: Any) -> str:  # noqa: ARG002
        """Text for a saved run to keep beside the options, such as weights that may be refitted."""
        return ""

    def with_stored_data(self, data: str) -> Self:  # noqa: ARG002
        """The plugin as it was when `stored_data` gave this. A loaded run goes on with it."""
        return self

    def __str__(self) -> str:
        """The name and the changed options, as the command line takes them."""
        options = ",".join(
            f"{name}={value:.4g}" if isinstance(value, float) else f"{name}={value}"
            for name, value in changed_options(self).items()
            if isinstance(value, float | int | str | Path)
        )
        return f"{self.name}:{options}" if options else self.name


def is_frozen(plugin: object) -> bool:
    """Whether it refuses changes, and so can hold no counter or other state."""
    try:
        delattr(plugin, "_no_such_attribute")
    except AttributeError as error:
        return isinstance(error, attrs.exceptions.FrozenError | dataclasses.FrozenInstanceError)
    return False
