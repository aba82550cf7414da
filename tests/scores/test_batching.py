"""How variants are cut into batches."""

from itertools import pairwise

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from qscan_cli.base.carriers import Carriers
from qscan_cli.genotypes.block import FilteredBlock
from qscan_cli.scores.batching import Batcher, BatchSize
from qscan_cli.stats.layouts import Reach
from tests.reference import beyond_reach
from tests.strategies import positions

reaches = st.builds(Reach, st.integers(1, 12), st.just(0) | st.integers(1, 60))
sizes = st.builds(
    BatchSize, st.integers(1, 30), st.integers(1, 60) | st.just(10**6), enough_starts=st.none() | st.integers(1, 30)
)
block_sizes = st.lists(st.integers(0, 25), min_size=1, max_size=5).filter(any)


def variants_at(pos):
    """Variant j has the label j, and j % 4 carriers, who are all sample j."""
    numbers = np.arange(len(pos))
    samples = np.repeat(numbers, numbers % 4).astype(np.int32)
    return FilteredBlock(
        chrom="chr1",
        pos=pos,
        labels=numbers,
        flipped=np.zeros(len(pos), bool),
        maf=np.zeros(len(pos)),
        mac=np.zeros(len(pos)),
        info_weight=np.zeros(len(pos)),
        annotations=np.empty((len(pos), 0)),
        carriers=Carriers(np.cumsum([0, *numbers % 4]), samples, np.ones(len(samples))),
    )


def in_blocks(variants, lengths):
    """Cuts them into blocks of these lengths, over and over."""
    while len(variants):
        for length in lengths:
            yield variants[:length]
            variants = variants[length:]


def assert_each_start_once_with_its_reach(batches, pos, starts, reach):
    """The batches are those of one segment, of which `starts` are the chunk's own."""
    owned = []
    for batch in batches:
        held = batch.block.labels.tolist()
        assert batch.first == len(owned) and 0 < batch.n_starts <= len(held)
        assert held == list(range(held[0], max(beyond_reach(pos, start, reach) for start in held[: batch.n_starts])))
        assert batch.block.pos.tolist() == pos[held].tolist()
        assert batch.block.carriers.samples.tolist() == [j for j in held for _ in range(j % 4)]
        owned += held[: batch.n_starts]
    assert owned == list(starts)


@settings(max_examples=300)
@given(st.lists(positions, min_size=1, max_size=3), reaches, sizes, block_sizes)
def test_each_variant_is_a_start_once_with_its_whole_reach(segments, reach, size, lengths):
    batcher = Batcher(reach, size)
    batches = [
        batch
        for segment, pos in enumerate(segments)
        for block in in_blocks(variants_at(pos), lengths)
        for batch in batcher.add(segment, block)
    ]
    batches += batcher.finish()
    for segment, pos in enumerate(segments):
        own = [batch for batch in batches if batch.segment == segment]
        assert_each_start_once_with_its_reach(own, pos, range(len(pos)), reach)
    assert not list(batcher.finish())


@settings(max_examples=300)
@given(positions, reaches, sizes, block_sizes, st.data())
def test_a_chunk_borrows_what_its_last_starts_reach_and_no_further_block(pos, reach, size, lengths, data):
    variants = variants_at(pos)
    edges = sorted(data.draw(st.lists(st.integers(0, len(pos)), max_size=4)))
    for first, beyond in pairwise([0, *edges, len(pos)]):
        batcher = Batcher(reach, size)
        batches = [batch for block in in_blocks(variants[first:beyond], lengths) for batch in batcher.add(0, block)]
        offered = beyond
        for block in in_blocks(variants[beyond:], lengths):
            if first == beyond or offered > beyond_reach(pos, beyond - 1, reach):
                assert not batcher.wants_more
            batcher.borrow(block)  # another set of samples may want it
            offered += len(block)
        batches += batcher.finish()
        assert_each_start_once_with_its_reach(batches, pos, range(first, beyond), reach)


def starts_of_each_batch(size):
    """With a reach of 5 variants, among 100 that have 1.5 carriers each on average."""
    batcher = Batcher(Reach(5), size)
    batches = [batch for block in in_blocks(variants_at(np.arange(1, 101)), [4]) for batch in batcher.add(0, block)]
    return [batch.n_starts for batch in (*batches, *batcher.finish())]


def test_a_batch_is_cut_at_its_starts_or_its_carriers():
    assert starts_of_each_batch(BatchSize(starts=30, carriers=10**6)) == [30, 30, 30, 10]
    assert starts_of_each_batch(BatchSize(starts=80, carriers=10**6, enough_starts=45)) == [45, 45, 10]
    assert starts_of_each_batch(BatchSize(starts=80, carriers=10**6, enough_starts=1)) == [16] * 6 + [4]
    assert starts_of_each_batch(BatchSize(starts=10**6, carriers=60)) == [36, 36, 28]


def test_a_batch_of_many_carriers_is_still_longer_than_its_overlap():
    *cut, _ = starts_of_each_batch(BatchSize(starts=10**6, carriers=1))
    assert set(cut) == {8}
