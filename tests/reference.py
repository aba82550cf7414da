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
            columns.append(np.where(called, minor, minor[called].mean()))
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


class Scan:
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
        return other

    def windows(self, kind, lmin, lmax, scores=None):
        """{(start, length): statistic}"""
        scores, found = self.scores if scores is None else scores, {}
        for start in range(len(self.kept)):
            for stop in range(start + lmin, min(start + lmax, len(self.kept)) + 1):
                sigma = self.sigma[start:stop, start:stop]
                varies = (sigma.sum() if kind == "m" else np.trace(sigma)) > 1e-8 * self.before[start:stop].sum()
                if self.chrom[start] == self.chrom[stop - 1] and varies:
                    found[start, stop - start] = statistic(kind, scores[start:stop], sigma)
        return found

    def windows_and_null_maxima(self, kind, lmin, lmax, residuals):
        """`residuals` has a column for each replicate."""
        found = self.windows(kind, lmin, lmax, np.column_stack([self.scores, self.g.T @ residuals]))
        return {window: values[0] for window, values in found.items()}, np.max(list(found.values()), axis=0)[1:]

    def given(self, region, given):
        """Returns the region's scores and their covariance, given the scores of other variants."""
        solve = self.sigma[np.ix_(region, given)] @ np.linalg.pinv(self.sigma[np.ix_(given, given)], 1e-10)
        sigma = self.sigma[np.ix_(region, region)] - solve @ self.sigma[np.ix_(given, region)]
        return self.scores[region] - solve @ self.scores[given], sigma

    def conditional(self, kind, region, given):
        return statistic(kind, *self.given(region, given))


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


def on_one_scale(value, null_maxima):
    median, high = np.quantile(null_maxima, [0.5, 0.9])
    return (value - high) / (high - median)


def combined_null_maxima(by_test):
    """Each replicate by the others' scale, but not below a trait that ties with it."""
    scaled = [
        [
            max(on_one_scale(x, np.delete(own, b)), on_one_scale(x + 1e-5 * max(1, abs(x)), own))
            for b, x in enumerate(own)
        ]
        for own in by_test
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
