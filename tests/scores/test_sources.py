"""The ScoreBatches of genotypes against dense algebra, and those of a summary against them."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qscan_cli.annotations.annotator import Annotator
from qscan_cli.base.settings import FROM_SUMMARIES, Settings
from qscan_cli.genotypes.stream import BlockStream
from qscan_cli.kernels.simd import LANES
from qscan_cli.loci.variant_lists import VariantLists
from qscan_cli.scores.batching import BatchSize
from qscan_cli.scores.from_genotypes import GenotypeScores, make_replicates
from qscan_cli.scores.from_summaries import SummaryScores, describe_traits
from qscan_cli.stats.layouts import Reach
from qscan_cli.summaries.consortium import Consortium
from qscan_cli.summaries.genome import Genome
from qscan_cli.summaries.pooling import Pooling
from qscan_cli.summaries.reader import Summary
from tests import reference
from tests.helpers import TABLES, Cohort, RelatedCohort, analysis_of, ok, pseudo_residuals
from tests.strategies import families, seeds
from tests.summaries.studies import part_of

REPLICATES = 2 * LANES


def batches_of_genotypes(width, starts, **options):
    """Also returns the analysis. Null scores must be taken from a batch before those of the next."""
    analysis, dataset = analysis_of(max_maf=0.2, replicates=REPLICATES, **options)
    stream = BlockStream(dataset, [], analysis.filters())
    source = GenotypeScores(analysis, stream, make_replicates(analysis), Reach(width), BatchSize(starts, 10**6))
    return analysis, [make() for make in source.batches()]


def in_band(values):
    """Marks the cells that pair two of the batch's variants."""
    rows, lags = np.indices(values.shape)
    return rows + lags < len(values)


def assert_dense(batches, trait, plain, width, null):
    """Each of the trait's variants is a start once, and each batch holds their U, Σ and null scores."""
    sd, owned = trait.model.residual_sd, []
    null_scores = plain.g.T @ pseudo_residuals(trait.model, null, 0, REPLICATES).T
    for batch in (batch for batch in batches if trait.name in batch.traits):
        first = np.searchsorted(plain.chrom, batch.variants.chrom) + batch.first
        rows = slice(first, first + len(batch.variants))
        owned += range(first, first + batch.n_starts)
        assert batch.variants.chrom == ("chr1", "chr2")[batch.segment]
        assert [label.split(b"\t")[0].decode() for label in batch.variants.labels] == [
            f"rs{j}" for j in plain.kept[rows]
        ]
        np.testing.assert_allclose(batch.variants.maf, plain.maf[rows])
        np.testing.assert_allclose(batch.scores[:, batch.traits.index(trait.name)] * sd, plain.scores[rows], 1e-6, 1e-7)
        assert batch.band.width == width
        cells = in_band(batch.band.values)
        expected = reference.band_of(plain.sigma[rows, rows], width)
        np.testing.assert_allclose(batch.band.values[cells] * sd**2, expected[cells], 1e-6, 1e-7)
        np.testing.assert_allclose(batch.band.unadjusted * sd**2, plain.before[rows], 1e-6)
        (own,) = [drawn for drawn in batch.null_scores if trait.name in drawn.traits]
        found = np.hstack([tile.copy() for tile in own.tiles()])
        np.testing.assert_allclose(found, null_scores[rows], 1e-5, 1e-5 * np.abs(null_scores).max())
    assert owned == list(range(len(plain.kept)))


@pytest.mark.bounds
@settings(max_examples=25)
@given(
    seeds, families, st.booleans(), st.sampled_from(["resample", "gaussian"]), st.integers(1, 40), st.integers(1, 60)
)
def test_scores_and_their_band_are_the_dense_ones(seed, family, related, null, width, starts):
    cohort = (RelatedCohort if related else Cohort)(seed, m=100).write(family)
    analysis, batches = batches_of_genotypes(width, starts, family=family, null=null, kinship=("k.tsv",) * related)
    (trait,) = analysis.traits
    if related:
        plain = reference.MixedScan(cohort, family, cohort.k, trait.model.heritability)
    else:
        plain = reference.Scan(cohort, family)
    assert_dense(batches, trait, plain, width, null)


@pytest.mark.parametrize("null", ["resample", "gaussian"])
def test_each_of_several_traits_has_its_own_variants_and_scores(cohort, null):
    everyone, some = np.arange(120), np.flatnonzero(np.arange(120) % 4)
    second = np.random.default_rng(0).normal(0, 7, 120).round(3)
    traits = {
        "first": ("gaussian", cohort.traits["gaussian"], everyone),
        "fewer": ("gaussian", cohort.traits["gaussian"], some),
        "cases": ("binomial", cohort.traits["binomial"], everyone),
        "second": ("gaussian", second, everyone),
    }
    cohort.table("p.tsv", **{name: np.where(np.isin(everyone, own), y, np.nan) for name, (_, y, own) in traits.items()})
    analysis, batches = batches_of_genotypes(9, 20, null=null)
    assert {tuple(batch.traits) for batch in batches} == {("first", "second"), ("fewer",), ("cases",)}
    for trait in analysis.traits:
        family, cohort.traits[family], own = traits[trait.name]
        assert_dense(batches, trait, reference.Scan(part_of(cohort, own), family), 9, null)


def batches_of_a_summary(path, width):
    """Also returns the trait's description."""
    chosen = Settings(max_maf=0.2, lmin=1, lmax=width, null=FROM_SUMMARIES)
    consortium = Consortium([Summary(path)], ())
    genome = Genome(consortium, [])
    pooling = Pooling(chosen, VariantLists(), genome.coverage.names, Annotator().annotate)
    (info,) = describe_traits(consortium)
    return info, [make() for make in SummaryScores(consortium, genome, pooling, drawing=False).batches()]


def by_start(batches):
    """Joins the rows of the batches' starts, so that it does not matter where the batches were cut."""

    def columns(batch):
        variants, band = batch.variants, batch.band
        return {
            "segment": np.full(len(variants), batch.segment),
            "index": batch.first + np.arange(len(variants)),
            **{name: getattr(variants, name) for name in ("pos", "labels", "flipped", "maf", "mac")},
            "scores": batch.scores,
            "band": np.where(in_band(band.values), band.values, 0),
            "unadjusted": band.unadjusted,
        }

    parts = [{name: column[: batch.n_starts] for name, column in columns(batch).items()} for batch in batches]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


@settings(max_examples=12)
@given(seeds, st.sampled_from(["gaussian", "binomial"]), st.booleans(), st.integers(1, 14), st.sampled_from([30, 400]))
def test_one_studys_summary_gives_the_batches_of_its_genotypes(seed, family, related, width, most):
    (RelatedCohort if related else Cohort)(seed).write(family)
    ok(f"summarize --vcf g.vcf {TABLES} --max-maf 0.2 -o study" + " --kinship k.tsv" * related)
    analysis, own = batches_of_genotypes(width, 17, kinship=("k.tsv",) * related)
    with mock.patch("qscan_cli.summaries.pooling.MOST_OF_A_STUDY", most):
        info, pooled = batches_of_a_summary("study.qsum", width)
    assert info.residual_sd == pytest.approx(analysis.traits[0].info.residual_sd)
    assert (len(pooled) > 2) == (most == 30)
    found = by_start(pooled)
    for name, expected in by_start(own).items():
        if expected.dtype.kind == "f":
            np.testing.assert_allclose(found[name], expected, 1e-7, 1e-8, err_msg=name)
        else:
            np.testing.assert_array_equal(found[name], expected, err_msg=name)
