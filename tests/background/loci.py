"""Small cohorts with common signals, and their selection straight from its definition."""

import numpy as np
from scipy import special

from tests import reference
from tests.helpers import TABLES, RelatedCohort

BACKGROUND = f"background --vcf g.vcf {TABLES}"
CUT = special.chdtri(1, 5e-8)


class Loci(RelatedCohort):
    """Neighbours are in LD, and each causal variant has a χ² near `strength` in the gaussian trait."""

    def __init__(self, seed, n=800, m=90, causal=(20, 26, 70), strength=90, step=900, missing=0.01, **options):
        super().__init__(seed, n, m=m, step=step, **options)
        rng = np.random.default_rng(seed)
        self.pos = np.arange(1, m + 1) * step
        liability = rng.normal(size=(m, 2, n))
        for j in range(1, m):
            liability[j] = 0.9 * liability[j - 1] + 0.19**0.5 * liability[j]
        frequencies = rng.choice([0.003, 0.02, 0.1, 0.2, 0.4, 0.8, 0.98], m)
        frequencies[list(causal)] = rng.choice([0.2, 0.4, 0.8], len(causal))
        self.doses = (special.ndtr(liability) < frequencies[:, None, None]).sum(axis=1).astype(float)
        self.whole_doses = self.doses.copy()
        self.effects = {j: (strength / n / self.doses[j].var()) ** 0.5 for j in causal}
        genetic = sum((self.doses[j] - self.doses[j].mean()) * effect for j, effect in self.effects.items())
        self.traits = {
            "gaussian": (self.traits["gaussian"] / self.traits["gaussian"].std() + genetic).round(4),
            "binomial": rng.binomial(1, special.expit(0.3 * self.x[:, 1] - 1 + 2.5 * genetic)).astype(float),
            "poisson": rng.poisson(np.exp(0.3 * self.x[:, 1] + genetic)).astype(float),
        }
        self.doses[rng.random((m, n)) < missing] = np.nan

    def minor(self):
        """Returns the variants with a MAC of 10, their doses (n, variants), and their MAF."""
        return reference.minor_doses(self.doses, max_maf=1, min_mac=10)

    def doses_of(self, common):
        """Gives (n, rows) for the rows of a common.tsv."""
        kept, g, _ = self.minor()
        return g[:, np.searchsorted(kept, [int(own[2:]) for own in common.id])]

    def design(self, *more):
        return np.column_stack([np.ones(len(self.x)), self.x, *more])


def chi_squares(y, x, g):
    """Scores each column of g by least squares. One that x leaves under 0.2% of gets 0."""
    basis = np.linalg.qr(x).Q
    residuals, left = y - basis @ (basis.T @ y), g - basis @ (basis.T @ g)
    variances = np.sum(left**2, axis=0)
    values = (residuals @ left) ** 2 / np.maximum(variances, 1e-9) / (residuals @ residuals / (len(y) - x.shape[1]))
    return np.where(variances > 0.002 * len(y) * g.var(axis=0), values, 0)


def forward_selection(cohort, max_maf=0.05, cut=CUT):
    """Lists the variants that a normal trait takes, in a cohort with one chromosome of under 750 kb."""
    kept, g, maf = cohort.minor()
    y, is_common = cohort.traits["gaussian"], maf >= max_maf
    taken = []
    for _ in range(2):  # the second pass knows the first one's effects
        effects = np.linalg.lstsq(cohort.design(g[:, taken]), y)[0][3:]
        is_significant = chi_squares(y - g[:, taken] @ effects, cohort.design(), g) > cut
        has_a_signal = np.any(is_common & is_significant) or np.any(is_common[taken])
        is_candidate = (is_significant | (maf >= max_maf / 10)) & has_a_signal
        while (values := (chi_squares(y, cohort.design(g[:, taken]), g) - 5 * ~is_common) * is_candidate).max() > cut:
            taken.append(np.argmax(values >= values.max() * (1 - 1e-9)))
    return sorted(kept[taken])
