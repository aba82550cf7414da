"""Q-SCAN by brute force, straight from its definitions: dense matrices, eigenvalues, every window."""

import copy

import numpy as np
from scipy import optimize, special, stats


def minor_doses(alt_doses, max_maf, min_mac=1, max_missing=0.15):
    """The kept variants' indexes, G (n, p) and their MAF, from (variants, n) with NaN for missing."""
    kept, columns, mafs = [], [], []
    for j, doses in enumerate(alt_doses):
        called = ~np.isnan(doses)
        if np.mean(~called) > max_missing:
            continue
        minor = 2 - doses if doses[called].mean() > 1 else doses
        if minor[called].mean() / 2 < max_maf and minor[called].sum() >= min_mac:
            kept.append(j)
            fill = minor[called].mean()
            is_negligible = np.sum(~called) * fill**2 < 1e-6 * called.sum() * minor[called].var()
            columns.append(np.where(called, minor, 0 if is_negligible else fill))
            mafs.append(minor[called].mean() / 2)
    return np.array(kept), np.column_stack(columns), np.array(mafs)


def null_model(y, x, family):
    """μ and the diagonal of Λ, by Newton's method."""
    if family == "gaussian":
        mu = x @ np.linalg.lstsq(x, y)[0]
        return mu, np.full(len(y), np.sum((y - mu) ** 2) / (len(y) - x.shape[1]))
    beta = np.zeros(x.shape[1])
    for _ in range(40):
        mu = np.exp(x @ beta) if family == "poisson" else 1 / (1 + np.exp(-x @ beta))
        variance = mu if family == "poisson" else mu * (1 - mu)
        beta += np.linalg.solve(x.T @ (variance[:, None] * x), x.T @ (y - mu))
    return mu, variance


def firth_effect(y, x, doses, family):
    """The doses' coefficient and its standard error, with all the coefficients fitted under Firth's penalty."""
    x, is_binary = np.column_stack([x, doses]), family == "binomial"
    beta = np.zeros(x.shape[1])
    beta[0] = special.logit(y.mean()) if is_binary else np.log(y.mean())
    for _ in range(500):
        mu = special.expit(x @ beta) if is_binary else np.exp(x @ beta)
        variance = mu * (1 - mu * is_binary)
        inverse = np.linalg.inv(x.T * variance @ x)
        leverages = variance * np.sum(x @ inverse * x, axis=1)
        step = inverse @ (x.T @ (y - mu + leverages * (0.5 - mu * is_binary)))
        beta += 0.8 * step / max(1, np.abs(step).max())
        if np.abs(step).max() < 1e-6:
            return beta[-1], np.sqrt(inverse[-1, -1])
    raise AssertionError("Firth's fit did not settle")


def statistic(kind, scores, sigma):
    """`scores` may have a column for each replicate."""
    if kind == "m":
        return scores.sum(axis=0) ** 2 / sigma.sum()
    values = np.linalg.eigvalsh(sigma)
    q = ((scores**2).sum(axis=0) - values.sum()) / np.sqrt(2 * np.sum(values**2))
    if kind == "q":
        return q
    nu = np.sum(values**2) ** 3 / np.sum(values**3) ** 2
    return (np.cbrt(1 + q * np.sqrt(2 / nu)) - 1 + 2 / (9 * nu)) / np.sqrt(2 / (9 * nu))


ORDERS = np.array([2, 3, 4, 6])
LEAST_UNITS = {"z": 0.2, "m": 2}


def needs_correction(family, residuals):
    return family != "gaussian" or abs(stats.skew(residuals)) >= 0.3 or stats.kurtosis(residuals) >= 0.5


def cumulants_of_cases(mu):
    """The 2nd, 3rd, 4th and 6th, in columns."""
    v = mu * (1 - mu)
    return np.column_stack([v, v * (1 - 2 * mu), v * (1 - 6 * v), v * (1 - 30 * v + 120 * v**2)])


def cumulants_of_values(values):
    m2, m3, m4, m6 = stats.moment(values, ORDERS)
    return np.array([m2, m3, m4 - 3 * m2**2, m6 - 15 * m4 * m2 - 10 * m3**2 + 30 * m2**3])


def deviance(s, gamma):
    x, t = 1 + gamma * s, gamma * s
    with np.errstate(all="ignore"):
        exact = np.where(x > 0, 2 * (x * np.log1p(t) - t) / gamma**2, s**2 + 1 / gamma**2)
    return np.where(np.abs(t) < 1e-5, s**2 * (1 - t / 3), exact)


def corrected_statistic(kind, scores, sigma, kappas):
    """`kappas` has each variant's cumulants."""
    kappa2, kappa3, kappa4, kappa6 = kappas.T
    if kind == "m":
        return deviance(scores.sum(axis=0) / np.sqrt(sigma.sum()), kappa3.sum() / kappa2.sum() ** 1.5)
    values = np.linalg.eigvalsh(sigma)
    k2, k3 = 2 * np.sum(values**2), 8 * np.sum(values**3)
    k2 = max(k2 + kappa4.sum(), k2 / 10)
    k3 = max(k3 + np.sum(kappa6 + 12 * kappa4 * kappa2 + 10 * kappa3**2), k3 / 100)
    q, nu = ((scores**2).sum(axis=0) - values.sum()) / np.sqrt(k2), 8 * k2**3 / k3**2
    a = np.sqrt(2 / (9 * nu))
    return (np.cbrt(1 + q * np.sqrt(2 / nu)) - 1) / a + min(a, 1)


class Scan:
    kappas = None  # of a corrected scan: each score's cumulants

    def __init__(self, cohort, family, max_maf=0.2, beta=None, info=False, x=None):
        self.kept, g, maf = minor_doses(cohort.doses, max_maf)
        self.maf, self.mac = maf, np.round(2 * maf * np.sum(~np.isnan(cohort.doses[self.kept]), axis=1))
        self.chrom, self.pos = cohort.chrom[self.kept], cohort.pos[self.kept]
        weights = (stats.beta.pdf(maf, *beta) if beta else 1) * (cohort.scores[self.kept] if info else 1)
        self.g, self.y = g * weights, cohort.traits[family]
        self.x = np.column_stack([np.ones(len(g)), cohort.x if x is None else x])
        self.mu, self.variance = null_model(self.y, self.x, family)
        lam_g, lam_x = self.variance[:, None] * self.g, self.variance[:, None] * self.x
        self.scores = self.g.T @ (self.y - self.mu)
        self.sigma = self.g.T @ lam_g - self.g.T @ lam_x @ np.linalg.inv(self.x.T @ lam_x) @ lam_x.T @ self.g
        self.before = np.diag(self.g.T @ lam_g)

    def weighted(self, weights):
        other = copy.copy(self)
        other.g, other.scores, other.before = self.g * weights, self.scores * weights, self.before * weights**2
        other.sigma = self.sigma * np.outer(weights, weights)
        other.kappas = None if self.kappas is None else self.kappas * weights[:, None] ** ORDERS
        return other

    def for_the_omnibus(self, family, fit):
        """Corrects it, if the trait needs that. Only the strata and the spread come from the product's `fit`."""
        residuals = self.y - self.mu
        if not needs_correction(family, residuals):
            return self
        if family == "binomial":
            of_samples = cumulants_of_cases(self.mu)
        else:
            of_samples = fit.spread[:, None] ** ORDERS
            for members in np.split(fit.strata.order, fit.strata.starts[1:-1]) if fit.strata else [slice(None)]:
                of_samples[members] *= cumulants_of_values((residuals / fit.spread)[members])
        kappas = np.column_stack([own @ self.g**order for own, order in zip(of_samples.T, ORDERS, strict=True)])
        return self.with_cumulants(kappas, self.variance @ self.g**2)

    def with_cumulants(self, kappas, assumed):
        """Takes the cumulants that unrelated samples would have, and the variances that Σ would assume for them."""
        kappas[:, 0] = np.maximum(kappas[:, 0], assumed / 10)
        other, ratios = copy.copy(self), kappas[:, 0] / assumed
        other.sigma, other.before = self.sigma * np.sqrt(np.outer(ratios, ratios)), self.before * ratios
        other.kappas, other.ratios = kappas * (self.before / assumed)[:, None] ** (ORDERS / 2), ratios
        return other

    def statistic(self, kind, rows, scores, sigma):
        if self.kappas is None:
            return statistic(kind, scores, sigma)
        varies = np.diag(sigma) > 1e-8 * self.before[rows]
        kappas = self.kappas[rows] * np.where(varies[:, None], 1, [1, 0, 0, 0])
        return corrected_statistic(kind, scores, sigma, kappas)

    def corrected_skat_and_burden(self, rows):
        z, burden = (self.statistic(kind, rows, self.scores[rows], self.sigma[np.ix_(rows, rows)]) for kind in "zm")
        return stats.norm.sf(z), stats.chi2.sf(burden, 1)

    def least_unit(self, kind):
        return 0 if self.kappas is None else LEAST_UNITS[kind]

    def windows(self, kind, lmin, lmax, scores=None):
        """{(start, length): statistic}"""
        scores, found = self.scores if scores is None else scores, {}
        for start in range(len(self.kept)):
            for stop in range(start + lmin, min(start + lmax, len(self.kept)) + 1):
                sigma = self.sigma[start:stop, start:stop]
                varies = (sigma.sum() if kind == "m" else np.trace(sigma)) > 1e-8 * self.before[start:stop].sum()
                if self.chrom[start] == self.chrom[stop - 1] and varies:
                    found[start, stop - start] = self.statistic(kind, slice(start, stop), scores[start:stop], sigma)
        return found

    def windows_and_null_maxima(self, kind, lmin, lmax, residuals):
        """`residuals` has a column for each replicate."""
        found = self.windows(kind, lmin, lmax, np.column_stack([self.scores, self.g.T @ residuals]))
        return {window: values[0] for window, values in found.items()}, np.max(list(found.values()), axis=0)[1:]

    def given(self, region, given):
        """Returns the region's scores and their covariance, given the scores of other variants."""
        rescaling = np.ones(self.sigma.shape) if self.kappas is None else np.sqrt(np.outer(self.ratios, self.ratios))
        assumed, own = self.sigma / rescaling, np.ix_(region, region)
        solve = assumed[np.ix_(region, given)] @ np.linalg.pinv(assumed[np.ix_(given, given)], 1e-10)
        sigma = assumed[own] - solve @ assumed[np.ix_(given, region)]
        return self.scores[region] - solve @ self.scores[given], sigma * rescaling[own]

    def conditional(self, kind, region, given):
        return self.statistic(kind, region, *self.given(region, given))


class MixedScan(Scan):
    """With a dense K, twice the kinship. `share` is ξ, which is otherwise estimated."""

    def __init__(self, cohort, family, k, share=None, **options):
        super().__init__(cohort, family, **options)
        values, vectors = np.linalg.eigh(k)
        self.k, (n, q) = (vectors * np.maximum(values, 0)) @ vectors.T, self.x.shape
        self.root = np.ones(n) if family == "gaussian" else np.sqrt(self.variance)
        e, x = (self.y - self.mu) / self.root, self.x * self.root[:, None]

        def projection(share):
            inverse = np.linalg.inv(share * self.k + (1 - share) * np.eye(n))
            return inverse, inverse - inverse @ x @ np.linalg.inv(x.T @ inverse @ x) @ x.T @ inverse

        def deviance(share):
            inverse, p = projection(share)
            determinants = np.linalg.slogdet(x.T @ inverse @ x)[1] - np.linalg.slogdet(inverse)[1]
            return determinants + (n - q) * np.log(e @ p @ e)

        self.share = optimize.fminbound(deviance, 0, 0.99, xtol=1e-8) if share is None else share
        inverse, p = projection(self.share)
        self.phi = e @ p @ e / (n - q) if family == "gaussian" else 1
        g = self.g * self.root[:, None]
        self.scores, self.sigma = g.T @ p @ e, self.phi * g.T @ p @ g
        self.before = self.phi * np.diag(g.T @ inverse @ g)


def band_of(sigma, width):
    """Returns Σ[j, j + lag] at [j, lag], and 0 beyond the last variant."""
    return np.array([np.pad(row, (0, width))[j : j + width] for j, row in enumerate(sigma)])


def beyond_reach(pos, start, reach):
    """Returns the index after the last variant that a window of this start may hold."""
    stop = start + 1
    while stop < len(pos) and (stop < start + reach.variants or pos[stop] < pos[start + 1] + reach.bases):
        stop += 1
    return stop


def grid_windows(pos, grid):
    """Lists (start, first, stop, first position) for each window that holds a variant and has one before it."""
    windows = []
    for first_pos in range(1, pos[-1] + 1, grid.step):
        inside = np.flatnonzero((pos >= first_pos) & (pos < first_pos + grid.window)).tolist()
        if inside and inside[0] > 0:
            windows.append((inside[0] - 1, inside[0], inside[-1] + 1, first_pos))
    return windows


def select(windows, overlap=0.0, tie_order=None):
    """Yields (start, length, statistic), best first."""
    left = dict(windows)
    while left:
        top = max(left.values())
        start, length = min(
            (key for key, value in left.items() if value >= top - 1e-10 * max(1, abs(top))), key=tie_order
        )
        yield start, length, left.pop((start, length))
        stop = start + length
        left = {(s, n): v for (s, n), v in left.items() if min(stop, s + n) - max(start, s) <= overlap * n + 1e-9}


def omnibus_tests(plain, lmin, lmax, annotations):
    """{name: (statistic, weights, lmin, lmax)}. `plain` is unweighted, and `annotations` has each one's values."""
    tests = {
        "dispersion": ("z", stats.beta.pdf(plain.maf, 1, 25), lmin, lmax),
        "ultra-rare": ("z", plain.mac**-0.5, lmin, lmax),
        "burden": ("m", (plain.mac + 5) ** -0.5, lmin, lmax),
    }
    annotated = {
        f"{test}:{name}": (kind, weights * values[plain.kept], lmin, lmax)
        for name, values in annotations.items()
        for test, (kind, weights, _, _) in tests.items()
    }
    return tests | {"single": ("m", 1.0 * (plain.mac >= 10), 1, 1)} | annotated


def on_one_scale(value, null_maxima, least_unit=0):
    median, high = np.quantile(null_maxima, [0.5, 0.9])
    return (value - high) / max(high - median, least_unit)


def combined_null_maxima(by_test, least_units=None):
    """Each replicate by the others' scale, but not below a trait that ties with it."""
    scaled = [
        [
            max(on_one_scale(x, np.delete(own, b), least), on_one_scale(x + 1e-5 * max(1, abs(x)), own, least))
            for b, x in enumerate(own)
        ]
        for own, least in zip(by_test, least_units or [0] * len(by_test), strict=True)
    ]
    return np.max(scaled, axis=0)


def log10_bayes_factor(scores, sigma):
    """The ratio of the scores' densities, with normal effects and with none, in the directions that they vary in."""
    values, vectors = np.linalg.eigh(sigma)
    real = values > 1e-9 * values.max()
    values, rotated = values[real], (scores @ vectors)[real]
    logs = [
        stats.norm.logpdf(rotated, 0, np.sqrt(values + (tau * values) ** 2)).sum() for tau in (0, 0.1, 0.2, 0.4, 0.8)
    ]
    return (special.logsumexp(logs[1:], b=1 / 4) - logs[0]) / np.log(10)


def parts_of_a_set(size):
    """Lists (first, stop)."""
    lengths = [length for k in range(1, 60) if (length := round(size / np.sqrt(2**k))) >= 8]
    return [
        (first, first + length)
        for length in lengths
        for first in sorted({*range(0, size - length + 1, max(1, length // 4)), size - length})
    ]


def p_by_rank(values):
    """`values` are (tests, 1 + replicates), with the trait's first."""
    ranks = (values[:, None, :] >= (values - 1e-5 * np.maximum(1, np.abs(values)))[:, :, None]).sum(axis=2)
    keys = list(zip(ranks.min(axis=0), ranks.sum(axis=0), strict=True))
    return np.mean([key <= keys[0] for key in keys])
