"""Loading entry points so that one package's mistake costs no other package anything."""

import inspect
from collections.abc import Iterator
from importlib import metadata
from typing import Any, final

import attrs
import pluggy

from sbrp_core._base.errors import suggest
from sbrp_core._plugins import hooks

_HOOKS = [name for name in vars(hooks) if name.startswith("register_")]


@final
@attrs.frozen
class Origin:
    """The distribution that something came from."""

    package: str
    version: str

    def __str__(self) -> str:
        return f"{self.package} {self.version}".strip()


@final
@attrs.frozen
class Problem:
    """Something that a package got wrong."""

    origin: Origin
    message: str

    def __str__(self) -> str:
        return f"Plugin package {self.origin}: {self.message}"


@final
@attrs.frozen
class Provider:
    """One loaded entry point. It has a pluggy manager to itself, which confines its faults."""

    origin: Origin
    manager: pluggy.PluginManager

    def offers(self, hook: str) -> Iterator[Any]:
        """Each thing that the hook returns, or the `Problem` that stopped it."""
        try:
            for returned in getattr(self.manager.hook, hook)():
                if inspect.isclass(returned) or not hasattr(returned, "__iter__"):
                    yield Problem(self.origin, f"{hook} must return a list, not {returned!r}.")
                else:
                    yield from returned
        except (Exception, SystemExit) as error:
            yield Problem(self.origin, f"{hook} raised {type(error).__name__}: {error}")


def load_entry_points() -> Iterator[Provider | Problem]:
    """Every installed entry point, sbrp's own first and the rest by package name."""
    origins: dict[int, Origin] = {}
    points = []
    for point in metadata.entry_points(group=hooks.GROUP):
        if id(point.dist) not in origins:  # reading a distribution's metadata is slow
            package = point.dist.metadata if point.dist else None
            origins[id(point.dist)] = (
                Origin(package["Name"], package["Version"]) if package else Origin(point.name, "")
            )
        points.append((origins[id(point.dist)], point))
    points.sort(key=lambda at: (at[0].package != "sbrp", at[0].package, at[1].value))
    for origin, point in points:
        manager = pluggy.PluginManager(hooks.GROUP)
        manager.add_hookspecs(hooks)
        try:
            plugin = point.load()
            manager.register(plugin, name=point.name)
        except (Exception, SystemExit) as error:
            yield Problem(origin, f"loading {point.value} raised {type(error).__name__}: {error}")
            continue
        yield from (Problem(origin, message) for message in _hook_mistakes(manager, plugin))
        yield Provider(origin, manager)


def _hook_mistakes(manager: pluggy.PluginManager, plugin: object) -> Iterator[str]:
    marked = [caller.name for caller in manager.get_hookcallers(plugin) or []]
    for name in marked:
        if name not in _HOOKS:
            yield f"there is no hook {name!r}. {suggest(name, _HOOKS)}"
    unmarked = [name for name in _HOOKS if hasattr(plugin, name) and name not in marked]
    for name in unmarked:
        yield f"{name} is never called. Mark it with @sbrp_core.hookimpl."
    if not marked and not unmarked:
        yield f"its entry point has no hook. Define one of {', '.join(_HOOKS)}."
