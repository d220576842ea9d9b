"""What subcommands share, for plugins that add one through `register_commands`."""

from sbrp_core.cli._flags import CaseFile, JsonFlag, KernelFlag, SolverFlag, refuse_other_flags
from sbrp_core.cli._output import note, print_json, print_table, print_text, progress_bar
from sbrp_core.cli._setup import Setup, with_setup

__all__ = [
    "CaseFile",
    "JsonFlag",
    "KernelFlag",
    "Setup",
    "SolverFlag",
    "note",
    "print_json",
    "print_table",
    "print_text",
    "progress_bar",
    "refuse_other_flags",
    "with_setup",
]
