"""What traits share: their samples, their Σ and their replicates."""

import numpy as np
import pytest

from qscan_cli.scores.from_genotypes import make_replicates
from tests.helpers import RelatedCohort, analysis_of


@pytest.fixture
def traits():
    """Writes traits of every kind. Those that begin with `few` lack one set of samples, and `other` as many others."""
    cohort, rng = RelatedCohort(1).write(), np.random.default_rng(0)

    def numbers():
        return rng.normal(size=120).round(3)

    def lacking(remainder, values):
        return np.where(np.arange(120) % 10 == remainder, np.nan, values)

    columns = {
        "a": numbers(),
        "few1": lacking(0, numbers()),
        "case1": cohort.traits["binomial"],
        "b": numbers(),
        "other": lacking(1, numbers()),
        "case2": rng.permutation(cohort.traits["binomial"]),
        "few2": lacking(0, numbers()),
        "few_case": lacking(0, cohort.traits["binomial"]),
        "count1": cohort.traits["poisson"],
        "count2": rng.permutation(cohort.traits["poisson"]),
    }
    cohort.table("p.tsv", **columns)
    return columns


def analysed(**options):
    return analysis_of(family="count1=poisson,count2=poisson", **options)[0]


def groups_of(analysis):
    return [[group.names for group in sample_set.groups] for sample_set in analysis.sample_sets]


def test_only_linear_traits_of_the_same_samples_are_a_group(traits):
    analysis = analysed()
    assert [trait.name for trait in analysis.traits] == list(traits)
    assert groups_of(analysis) == [
        [["a", "b"], ["case1"], ["case2"], ["count1"], ["count2"]],
        [["few1", "few2"], ["few_case"]],
        [["other"]],
    ]
    for sample_set in analysis.sample_sets:
        for trait in sample_set.traits:
            assert sample_set.samples.tolist() == np.flatnonzero(~np.isnan(traits[trait.name])).tolist()


def test_a_transform_does_not_part_a_group(traits):
    assert groups_of(analysed(transform="inverse-normal")) == groups_of(analysed())


def test_related_traits_share_their_samples_but_not_their_covariance(traits):
    analysis = analysed(kinship=("k.tsv",))
    assert all(trait.model.has_relatives for trait in analysis.traits)
    assert groups_of(analysis) == [
        [["a"], ["case1"], ["b"], ["case2"], ["count1"], ["count2"]],
        [["few1"], ["few2"], ["few_case"]],
        [["other"]],
    ]


@pytest.mark.parametrize(
    ("null", "kinship", "shared"),
    [("gaussian", (), [["a", "b"], ["few1", "few2"]]), ("resample", (), []), ("gaussian", ("k.tsv",), [])],
)
def test_replicates_are_shared_only_where_they_rest_on_the_covariance_alone(traits, null, kinship, shared):
    replicates = make_replicates(analysed(null=null, kinship=kinship))
    served = [own.traits for own in replicates.values()]
    assert list(replicates) == [names[0] for names in served]
    assert sorted(name for names in served for name in names) == sorted(traits)
    assert [names for names in served if len(names) > 1] == shared


def test_a_trait_of_a_group_has_the_fit_that_it_has_alone(traits):
    together = {trait.name: trait for trait in analysed().traits}
    for name in ("b", "few2"):
        (alone,) = analysis_of(pheno_name=(name,))[0].traits
        assert together[name].info == alone.info
        np.testing.assert_array_equal(together[name].model.residuals, alone.model.residuals)
