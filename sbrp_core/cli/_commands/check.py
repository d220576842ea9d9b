"""`sbrp check`."""

from typing import Annotated

import typer

from sbrp_core._base.errors import PluginError, collected_warnings
from sbrp_core._model.scheme import BulkScheme
from sbrp_core._plugins.factories import make_kernel
from sbrp_core.cli._flags import JsonFlag
from sbrp_core.cli._output import print_json, print_text, progress_bar
from sbrp_core.testing import Check, checks_for


def check(
    name: Annotated[
        str,
        typer.Argument(
            metavar="NAME[:OPTIONS]", help="A kernel, law, solver, scheme or environment."
        ),
    ],
    kernel: Annotated[
        str | None,
        typer.Option(metavar="NAME[:OPTIONS]", help="For a scheme: the kernel, if not hall."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Test that a kernel, solver, scheme or column meets the requirements of its kind."""
    checks = checks_for(name, kernel=kernel)
    faults: dict[Check, str | None] = {}
    with progress_bar(f"Checking {name}") as report:
        for case in checks:
            faults[case] = _fault(case)
            report(len(faults) / len(checks))
    plugin, passed = str(checks[0].plugin), list(faults.values()).count(None)
    slow = _why_slow(checks[0].plugin, kernel)
    if as_json:
        results = [
            {"name": case.name, "promise": case.promise, "passed": not fault, "message": fault}
            for case, fault in faults.items()
        ]
        print_json(
            {"plugin": plugin, "passed": passed == len(checks), "checks": results}
            | ({"why_not_traced": slow} if slow else {})
        )
    else:
        width = max(len(case.name) for case in checks)
        for case, fault in faults.items():
            print_text(f"{'FAIL' if fault else 'pass'}  {case.name:<{width}}  {case.promise}")
            if fault:
                print_text(f"      {fault}")
        print_text(f"\n{plugin} passes {passed} of {len(checks)} checks.")
        if slow:
            print_text(f"It is not traced, so its runs may take 50 times as long. {slow}")
    if passed < len(checks):
        raise typer.Exit(1)


def _why_slow(plugin: object, kernel: str | None) -> str | None:
    if not isinstance(plugin, BulkScheme):
        return None
    with collected_warnings():
        return plugin.why_not_traced(make_kernel(kernel or "hall"))


def _fault(check: Check) -> str | None:
    try:
        check()
    except PluginError as error:
        return str(error)
    return None
