"""What the log says of a trait once its null model is fitted."""

from qscan_cli.base.log import log
from qscan_cli.base.settings import Settings
from qscan_cli.scores.study import FittedTrait
from qscan_cli.stats.null.reml import LARGEST_SHARE

OVERDISPERSED = 1.2


def advise_on_fit(trait: FittedTrait, settings: Settings) -> None:
    info, fit = trait.info, trait.model.fit
    if settings.transform != "none" and info.family != "gaussian":
        log.warning(f"{info.name} is {info.family}, so --transform does not apply to it")
    if info.family == "gaussian" and info.far_from_normal:
        skewness, kurtosis = fit.skewness_and_kurtosis()
        log.warning(
            f"{info.name} is very skewed or heavy-tailed (skewness {skewness:.1f}, excess kurtosis {kurtosis:.1f}): "
            "a few samples will dominate the scan; consider --transform residual-inverse-normal"
        )
    if info.heritability is not None:
        log.info(f"{info.name}: heritability {info.heritability:.3f}, on the trait's observed scale.")
    if info.heritability == LARGEST_SHARE:
        log.warning(
            f"{info.name}: relatives are more alike than kinship can explain, as when whole families are recruited as "
            "cases; its threshold may be far too high, and keeping one of each family with --remove may find more"
        )
    if info.family == "poisson":
        log.info(f"{info.name}: Pearson dispersion {info.dispersion:.3g}.")


def advise_on_draws(trait: FittedTrait, settings: Settings) -> None:
    info, fit = trait.info, trait.model.fit
    if fit.strata is not None and settings.null == "resample":
        log.info(f"{info.name}: it is discrete, so it is resampled within {len(fit.strata):,} strata of like means.")
    if fit.has_unequal_spread:
        log.info(f"{info.name}: its variance changes with the covariates; --null resample allows for that.")
    unlike_normal_draws = info.far_from_normal or fit.has_unequal_spread or info.dispersion > OVERDISPERSED
    if settings.null == "gaussian" and unlike_normal_draws and settings.threshold is None:
        log.warning(f"{info.name}: --null gaussian sets the threshold too low for such a trait; use --null resample")


def advise_on_summary(trait: FittedTrait, settings: Settings) -> None:
    if trait.model.fit.has_unequal_spread or trait.model.fit.strata is not None:
        log.warning(
            f"{trait.name}: the covariates predict its residuals' spread or shape, which a summary cannot say, so the "
            "threshold of `qscan meta` may be off. If ancestries differ in it, make a summary for each"
        )
