"""--help and shell completion."""

import os
import re
import subprocess

import pytest

from qscan_cli.cli import qscan
from qscan_cli.stats import families
from tests.helpers import QSCAN, ROOT, process


def help_of(name):
    return process(f"{name} -h", env=os.environ | {"COLUMNS": "80"}, text=True).stdout


def long_options(name):
    shown = [param for param in qscan.commands[name].params if not getattr(param, "hidden", False)]
    return [option for param in shown for option in param.opts if option.startswith("--")]


@pytest.mark.parametrize("name", qscan.commands)
def test_help_fits_a_terminal_with_an_example_and_each_option_under_a_heading(name):
    text = help_of(name)
    assert re.search(rf"Examples?:\n\s+qscan {name} ", text)
    assert max(map(len, text.splitlines())) <= 80 and not re.search("Other options|x<|x>", text)
    listed = re.findall(r"^  (?:-\w, )?(--[\w-]+)(?:, (--[\w-]+))?", text[text.index("Example") :], re.M)
    assert sorted(option for found in listed for option in found if option) == sorted([*long_options(name), "--help"])


def test_the_list_of_commands_fits_a_terminal():
    text = help_of("")
    assert max(map(len, text.splitlines())) <= 80 and not re.search(r"\w\.\.\.$", text, re.M)


@pytest.mark.parametrize("name", qscan.commands)
def test_the_reference_has_every_option(name):
    reference = (ROOT / "docs/options.md").read_text()
    assert [option for option in long_options(name) if not re.search(rf"{option}[ `]", reference)] == []


def test_summarize_offers_the_families_that_it_takes():
    listed = re.search(r"FAMILY\s+(auto.*?):", help_of("summarize"), re.S)[1].replace(",", " ").split()
    assert listed[1:] == [name for name in families.CHOICES[1:] if families.family_named(name).fits_a_summary]


def test_help_loads_no_heavy_library():
    result = process("--help", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}, text=True)
    assert "rare-variant" in result.stdout and "click" in result.stderr
    assert not re.search("numpy|numba|pandas", result.stderr)


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("qscan su", "plain,summarize"),
        ("qscan scan --stat", "plain,--statistic"),
        ("qscan scan --statistic o", "plain,omnibus"),
        ("qscan scan --vcf a.vcf --pheno p", "file,p"),
        ("qscan scan --pfile p", "file,p"),
        ("qscan plot study.qscan -o r", "file,r"),
        ("qscan merge a.qscan r", "file,r"),
    ],
)
def test_completion(typed, offered):
    asked = {"_QSCAN_COMPLETE": "bash_complete", "COMP_WORDS": typed, "COMP_CWORD": str(typed.count(" "))}
    done = subprocess.run(QSCAN, env=os.environ | asked, capture_output=True, text=True, check=True)
    assert done.stdout.split() == [offered]
