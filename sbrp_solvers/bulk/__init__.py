"""The published bulk schemes. Make them by name, with `sbrp_core.make_scheme`."""

import sbrp_core as sbrp
from sbrp_solvers.bulk._kessler import Kessler
from sbrp_solvers.bulk._kogan import KhairoutdinovKogan2000, Kogan2013
from sbrp_solvers.bulk._liu_daum import LiuDaum2004, LiuDaum2006
from sbrp_solvers.bulk._seifert_beheng import (
    SeifertBeheng2001,
    SeifertBeheng2006,
    SeifertNuijensStevens2010,
)


@sbrp.hookimpl
def register_schemes() -> list[type[sbrp.BulkScheme]]:
    return [
        Kessler,
        KhairoutdinovKogan2000,
        Kogan2013,
        SeifertBeheng2001,
        SeifertBeheng2006,
        SeifertNuijensStevens2010,
        LiuDaum2004,
        LiuDaum2006,
    ]
