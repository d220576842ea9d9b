"""The interface for the Met Office's Kinematic Driver, KiD."""

import sbrp_core as sbrp
from sbrp_solvers.export._languages import check_name, template, words
from sbrp_solvers.export._routines import REGENERATION
from sbrp_solvers.export._warm_rain import option_arguments
from sbrp_solvers.learned._closure import MultimomentCalibration


def files(closure: MultimomentCalibration, name: str, core: str) -> dict[str, str]:
    """The text of each file by its name, for the module `name` in the file `core`."""
    text, wrapper = template("kid"), f"mphys_{name}"
    check_name(name, words(text.template))
    for option in option_arguments(closure.formula.varied):
        if option.name not in ("pressure", "temperature"):
            raise sbrp.InputError(
                f"KiD has no field for this closure's {option.name}. Export one without --vary."
            )
    # The units of `learned` are small already, and its nuclei return.
    learned, time = closure.scheme == "learned", REGENERATION["learned"]
    regeneration = f"      after(:, 9) = after(:, 9) * exp(-step / {time}_rk) ! nuclei return\n"
    source = text.substitute(
        wrapper=wrapper,
        name=name,
        core=core,
        stored=", ".join([f"1.0e{6 if learned else 12}_rk"] * 4),
        regeneration="" if learned else regeneration,
    )
    return {f"{wrapper}.f90": source}
