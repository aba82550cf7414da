"""Why a meta-analysis leaves a variant out. Every scan's account loads this, so it imports nothing."""

# They come before the causes of genotypes/filtering.py, which here apply to the pooled counts.
CAUSES = {
    "common_in_a_study": "too common in a study",
    "in_no_study": "left out, for quality or by a list, by each study that has them",
    "minor_differs": "whose minor allele differs between studies",
}
