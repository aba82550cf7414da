"""What `inflation` says of traits that are sound, and of traits that are not."""

from dataclasses import replace

import numpy as np

from qscan_cli.base.settings import Settings
from qscan_cli.scan.report import make_report
from qscan_cli.simulate.scenario import Scenario
from qscan_cli.simulate.signals import Planter
from validation.cell import Result
from validation.harness import Drawn, Genotypes, with_new_seed
from validation.null_traits import Maker, Rng, continuous

SETTINGS = Settings(replicates=64)  # as many as `inflation` uses
TRAITS, TOGETHER = 100, 10


def measure(genotypes: Genotypes, make: Maker, seed: int) -> Result:
    rng = np.random.default_rng(seed)
    found = []
    for _ in range(TRAITS // TOGETHER):
        analysis = genotypes.prepare(make(genotypes.n, TOGETHER, rng), with_new_seed(SETTINGS, rng))
        found += [trait.inflation for trait in make_report(genotypes.scan(analysis)).traits]
    ratios, alarms = np.array(found).T
    return {"traits": TRAITS, "mean": ratios.mean(), "sd": ratios.std(ddof=1), "warned": alarms.mean()}


def with_one_region(genotypes: Genotypes) -> Maker:
    planter = Planter(genotypes, genotypes.intervals)

    def make(n: int, traits: int, rng: Rng) -> Drawn:
        drawn = continuous()(n, traits, rng)
        genetic, _ = planter.plant(Scenario(traits, regions=1, effect=0.3), rng)
        return replace(drawn, values=list(genetic + drawn.values))

    return make


def unadjusted_ancestry(n: int, traits: int, rng: Rng) -> Drawn:
    """The two halves' means differ by 0.2 standard deviations, and no covariate tells them apart."""
    return continuous(lambda rng, n: 0.2 * (np.arange(n) < n // 2) + rng.standard_normal(n))(n, traits, rng)
