"""The names in use and what they stand for, found on first use."""

import inspect
import re
import threading
from typing import Any, TypeVar, final

import attrs

from sbrp_core._base.errors import InputError, PluginError, suggest, warn
from sbrp_core._base.plugin import Plugin
from sbrp_core._environments.column import Column
from sbrp_core._environments.environment import Environment
from sbrp_core._model.activation import Activation
from sbrp_core._model.breakup import Breakup
from sbrp_core._model.kernel import CollisionKernel
from sbrp_core._model.reader import SpectrumReader
from sbrp_core._model.scheme import BulkScheme
from sbrp_core._model.solver import SpectrumSolver
from sbrp_core._plugins.discovery import Origin, Problem, Provider, load_entry_points

PluginClass = TypeVar("PluginClass", bound=type[Plugin])

BASES: dict[str, type] = {
    "kernel": CollisionKernel,
    "breakup": Breakup,
    "activation": Activation,
    "solver": SpectrumSolver,
    "scheme": BulkScheme,
    "column": Column,
    "environment": Environment,
    "reader": SpectrumReader,
}
ENVIRONMENTS = ("column", "environment")
"""The kinds that stand where a cloud does."""

# The project's own add-ons, so that asking for one that is missing can say how to get it.
_ADD_ONS = {"bott": "solver", "wang": "solver", "sdm": "solver", "brownian": "kernel"}
_NAME = re.compile(r"\w[\w.-]*")


@final
@attrs.frozen
class Entry:
    """A registered class or command."""

    kind: str
    name: str
    target: Any
    origin: Origin | None
    """None for a class registered by hand."""


@final
class Registry:
    """Plugins by kind and name. Each kind's hook is called when that kind is first needed."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._providers: list[Provider] | None = None
        self._entries: dict[str, dict[str, Entry]] = {}
        self.problems: list[Problem] = []

    def entries(self, kind: str) -> dict[str, Entry]:
        """All that is registered of one kind: a key of `BASES`, or "command"."""
        with self._lock:
            known = len(self.problems)
            if kind not in self._entries:
                self._collect(kind)
            fresh = self.problems[known:]
        for problem in fresh:
            warn(str(problem))
        return self._entries[kind]

    def find(self, kinds: tuple[str, ...], name: str) -> Entry:
        """The one entry of this name among these kinds."""
        found = [self.entries(kind)[name] for kind in kinds if name in self.entries(kind)]
        if len(found) > 1:
            both = " and a ".join(entry.kind for entry in found)
            raise InputError(f"{name!r} is both a {both}. Say which is meant.")
        if found:
            return found[0]
        if name != name.lower():
            return self.find(kinds, name.lower())
        raise InputError(self._explain_missing(kinds, name))

    def add(self, cls: type) -> None:
        """Register a class by hand."""
        kind = next((kind for kind, base in BASES.items() if _is_subclass(cls, base)), None)
        if kind is None:
            bases = ", ".join(base.__name__ for base in BASES.values())
            raise PluginError(f"{cls!r} cannot be registered: it is no subclass of {bases}.")
        if fault := _fault(kind, cls):
            raise PluginError(fault)
        entry = Entry(kind, _name_of(kind, cls), cls, None)
        with self._lock:
            holder = self.entries(kind).get(entry.name)
            if holder and holder.target is cls:
                return
            if holder and holder.origin:
                raise PluginError(_clash(entry, holder))
            if holder and holder.target.__qualname__ != cls.__qualname__:
                warn(f"{kind} {entry.name!r} was {holder.target.__name__}, now {cls.__name__}.")
            self._entries[kind][entry.name] = entry

    def report(self, problem: Problem) -> None:
        """Record a fault that only showed when a plugin was put to use."""
        self.problems.append(problem)
        warn(str(problem))

    def origin_of(self, cls: type) -> Origin | None:
        """The distribution that registered this class, if any did."""
        for kind, base in BASES.items():
            entry = self.entries(kind).get(_name_of(kind, cls)) if issubclass(cls, base) else None
            if entry and entry.target is cls:
                return entry.origin
        return None

    def _collect(self, kind: str) -> None:
        if self._providers is None:
            # Filled as it goes, since a plugin may use the registry while it is being imported.
            self._providers = []
            for loaded in load_entry_points():
                if isinstance(loaded, Problem):
                    self.problems.append(loaded)
                else:
                    self._providers.append(loaded)
                    for begun in list(self._entries):
                        self._take(begun, loaded)
        if kind not in self._entries:
            self._entries[kind] = {}
            for provider in list(self._providers):
                self._take(kind, provider)

    def _take(self, kind: str, provider: Provider) -> None:
        for offer in provider.offers(f"register_{kind}s"):
            if isinstance(offer, Problem):
                self.problems.append(offer)
            elif fault := _fault(kind, offer):
                self.problems.append(Problem(provider.origin, fault))
            else:
                entry = Entry(kind, _name_of(kind, offer), offer, provider.origin)
                holder = self._entries[kind].setdefault(entry.name, entry)
                if holder.target is offer:
                    self._entries[kind][entry.name] = holder if holder.origin else entry
                else:
                    self.problems.append(Problem(provider.origin, _clash(entry, holder)))

    def _explain_missing(self, kinds: tuple[str, ...], name: str) -> str:
        message = f"There is no {' or '.join(kinds)} {name!r}. "
        other = next((kind for kind in BASES if name in self.entries(kind)), None)
        if other:
            return f"{message}It is {'an' if other[0] in 'ae' else 'a'} {other}."
        if _ADD_ONS.get(name) in kinds:
            message += (
                f"It comes with the add-on sbrp-{name}: in sbrp's source folder, run "
                f"`pip install ./plugins/sbrp-{name}`."
            )
        else:
            message += suggest(name, [known for kind in kinds for known in self.entries(kind)])
        if broken := sorted({problem.origin.package for problem in self.problems}):
            message += f" Not all of {', '.join(broken)} loaded; `sbrp plugins` says why."
        return message


def _is_subclass(target: object, base: type) -> bool:
    return inspect.isclass(target) and issubclass(target, base)


def _name_of(kind: str, target: Any) -> str:
    return str(target.__name__.replace("_", "-") if kind == "command" else target.name)


def _fault(kind: str, target: Any) -> str | None:
    if kind == "command":
        return None if inspect.isfunction(target) else f"the command {target!r} is no function."
    if not _is_subclass(target, BASES[kind]):
        return f"{target!r} is no subclass of {BASES[kind].__name__}. Give the class itself."
    if inspect.isabstract(target):
        missing = ", ".join(sorted(target.__abstractmethods__))
        return f"the {kind} {target.__name__} is abstract. Define its {missing}."
    if any(isinstance(value, type(attrs.field())) for value in vars(target).values()):
        return f"the {kind} {target.__name__} has options. Decorate it with @attrs.frozen."
    if not (isinstance(target.name, str) and _NAME.fullmatch(target.name)):
        return (
            f"the {kind} {target.__name__} needs a name of letters, digits and hyphens, set "
            "without an annotation: name = 'my-name'."
        )
    return None


def _clash(entry: Entry, holder: Entry) -> str:
    owner = holder.origin or "a class registered by hand"
    return f"the {entry.kind} name {entry.name!r} is taken by {owner}, which keeps it. Rename it."


registry = Registry()


def register(cls: PluginClass) -> PluginClass:
    """Make a class known by its name without packaging it; works as a decorator.

    Registering it again, or a new definition of it, is harmless. An installed name is refused.
    """
    registry.add(cls)
    return cls
