"""The benchmark's verdicts. Its timings are no part of the tests."""

from benchmarks.table import Figure, Table, gigabytes, ratio
from benchmarks.timing import Cost


def test_a_missed_target_is_a_miss(capsys):
    table = Table()
    table.row("fast", "", ratio(Cost(2, 100), Cost(1, 0), most=2))
    table.row("slow", "", ratio(Cost(2.1, 100), Cost(1, 0), most=2))
    table.row("no target", "3 s / 2 s", ratio(Cost(3, 0), Cost(2, 0)))
    table.row("few", "", Figure(1.5, least=1.6))
    table.row("large", "", Figure(1.7, least=1.6), gigabytes(Cost(1, 1501), most=1.5))
    assert table.missed == ["slow", "few", "large"]
    printed = capsys.readouterr().out
    assert printed.count("**missed**") == 3 and "| no target | 3 s / 2 s | 1.50× |  |" in printed


def test_start_up_is_taken_off():
    assert Cost(12, 500).for_each_megabase(Cost(8, 300), 200_000) == (20, 500)
