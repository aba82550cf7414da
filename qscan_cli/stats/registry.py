"""The choices of --statistic and --null. A new one is a line here.

The entries are names, imported when they are used, so that help answers without loading numpy.
"""

from pkgutil import resolve_name
from typing import TYPE_CHECKING, NamedTuple

from qscan_cli.base.settings import Settings

if TYPE_CHECKING:
    from qscan_cli.stats.draws import NullSampler
    from qscan_cli.stats.window_tests import Test


class Choice(NamedTuple):
    help: str
    definition: str  # module:name


# Each is a function from the Settings to a list of Tests.
STATISTICS = {
    "q": Choice("the paper's, for effects of either sign", "qscan_cli.stats.window_tests:one_test"),
    "m": Choice("for effects of one sign", "qscan_cli.stats.window_tests:one_test"),
    "z": Choice("q on a normal scale", "qscan_cli.stats.window_tests:one_test"),
    "omnibus": Choice("four tests under one threshold, the most powerful", "qscan_cli.stats.window_tests:omnibus"),
}
# Each is a NullSampler.
NULLS = {
    "resample": Choice("draw replicates from the trait's own distribution", "qscan_cli.stats.draws:Resampling"),
    "gaussian": Choice("from a normal one, as in the paper", "qscan_cli.stats.draws:NormalDraws"),
}


def chosen_tests(settings: Settings) -> list["Test"]:
    definition = (
        "qscan_cli.stats.window_tests:of_genes" if settings.is_of_genes else STATISTICS[settings.statistic].definition
    )
    return resolve_name(definition)(settings)


def chosen_null(settings: Settings) -> "NullSampler":
    return resolve_name(NULLS[settings.null].definition)()
