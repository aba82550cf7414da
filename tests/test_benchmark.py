"""The benchmark's verdicts. Its timings are no part of the tests."""

from benchmarks.table import Table, at_least, at_most
from benchmarks.timing import Cost


def test_a_missed_target_is_a_miss(capsys):
    table = Table()
    table.ratio("fast", Cost(2, 100), Cost(1, 0), at_most(2))
    table.ratio("slow", Cost(2.1, 100), Cost(1, 0), at_most(2))
    table.comparison("no target", Cost(3, 0), Cost(2, 0))
    table.row("few", "", 1.5, at_least(1.6))
    costs = {"same": Cost(10.9, 109), "slower": Cost(11.1, 100), "larger": Cost(10, 111)}
    table.against_release("v1", {case: (cost, Cost(10, 100)) for case, cost in costs.items()})
    assert table.missed == ["slow", "few", "slower, against v1", "larger, against v1"]
    printed = capsys.readouterr().out
    assert printed.count("**missed**") == 4 and "| no target | 3.0 s / 2.0 s: 1.50× |" in printed
