"""Every command that the docs and the help show is run as it stands."""

import re
import site
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

from qscan_cli import __version__
from qscan_cli.cli import qscan
from tests.helpers import ROOT, frame, results

PAGES = sorted(
    str(path.relative_to(ROOT)) for pattern in ("*.md", "docs/*.md", "examples/*/*.md") for path in ROOT.glob(pattern)
)
TESTED_BY_NAME = ("README.md", "docs/guide.md", "docs/hpc.md", "examples/study/README.md")


def text_of(page):
    return (ROOT / page).read_text()


def blocks(page, language="sh"):
    return re.findall(rf"^```{language}\n(.*?)^```", text_of(page), re.M | re.S)


def assert_shown(shown, path):
    """The table has a row with these cells, to the digits that are shown."""
    table = frame(path).astype(object).fillna("NA")
    (row,) = table[table["start"] == int(shown["start"])].to_dict("records")
    for column, cell in shown.items():
        value, decimals = row[column], len(cell.partition("e")[0].partition(".")[2])
        assert cell == (f"{value:.{decimals}{'e' if 'e' in cell else 'f'}}" if isinstance(value, float) else str(value))


def found_regions(prefix):
    return set(frame(f"{prefix}.regions.tsv").query("trait == 'ldl' and start < 149000 < end")["chrom"])


@pytest.mark.parametrize("page", PAGES)
def test_no_command_stands_outside_a_block_that_is_run(page):
    assert not re.search(r"^    (qscan|plink2|make) ", re.sub(r"(?ms)^```.*?^```", "", text_of(page)), re.M)
    assert set(re.findall(r"^```(\w+)", text_of(page), re.M)) <= {
        "sh",
        *(["python", "snakemake"] if "hpc" in page else []),
    }


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page) and page not in TESTED_BY_NAME])
def test_a_page(page, shell):
    shell("".join(blocks(page)))
    assert list(Path("results").glob("*.log"))


def test_the_completion_of_the_options_page(shell):
    assert "_qscan_completion" in shell(blocks("docs/options.md")[0] + "complete -p qscan")


def test_the_readme(shell):
    """pip installs into a new environment, which takes the dependencies from this one."""
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", "new"], check=True)
    (packages,) = Path("new").glob("lib/*/site-packages")
    (packages / "dependencies.pth").write_text("\n".join(site.getsitepackages()))
    stand_ins = """
        make() { [ "$1" = test ] || command make "$@" 2>demo.log; }  # the tests are running already
        pip() { new/bin/python -m pip "$@" --no-index --no-build-isolation; PATH=$PWD/new/bin:$PATH; }
    """
    printed = shell(stand_ins + "".join(blocks("README.md")) + "command -v qscan")
    assert printed.endswith("/new/bin/qscan\n") and found_regions("results/genome") == {"chr1", "chr2"}
    assert len(frame("results/genome.inspect.tsv")) == len(frame("results/genome.regions.tsv"))
    assert len(frame("results/genes.genes.tsv")) > 0

    # The places and the digits follow the simulator's version.
    of_a_cause = re.compile(r"^ *(ldl|disease)  +(\S.*?)  +\S+ +([+-])\S+ +(\w+) +\S+ +([+-])", re.M)
    assert of_a_cause.findall(printed) == of_a_cause.findall(text_of("README.md")) != []
    assert not re.search("missed|nothing", printed) and "Warning" not in Path("demo.log").read_text()


def test_the_guide(shell):
    printed = shell("".join(blocks("docs/guide.md")))
    shown = dict(re.findall(r"^\| `(\w+)` \| (\S+) \| .* \|$", text_of("docs/guide.md"), re.M))
    assert list(shown) == list(frame("results/first.regions.tsv"))
    assert_shown(shown, "results/first.regions.tsv")
    assert "trait\tn_samples\tn_variants\tinflation\n" in printed
    assert re.search(r"^ldl\t1\t.*\t1\tNA$", printed, re.M)
    assert found_regions("results/study") == {"1", "2"}  # as plink2 spells them
    assert found_regions("results/both") == {"chr1", "chr2"}
    assert set(frame("results/genes.genes.tsv").query("significant == 1")["chrom"]) == {"chr1", "chr2"}
    assert frame("results/onset.threshold.tsv")["family"].tolist() == ["cox"]
    assert frame("results/replication.inspect.tsv")["p"].min() < 0.01


def test_the_clusters(shell):
    job, submitting, certificate, starting = blocks("docs/hpc.md")
    (dask,), (snakefile,) = blocks("docs/hpc.md", "python"), blocks("docs/hpc.md", "snakemake")
    Path("scan.sh").write_text(job)
    Path("Snakefile").write_text(snakefile)
    Path("dask_scan.py").write_text(dask.replace('"ib0"', '"lo"'))
    shell(submitting + certificate + "python dask_scan.py\n" + starting, XDG_CONFIG_HOME=str(Path.cwd()))
    shell("qscan scan --vcf 'chr*.vcf.gz' --pheno pheno.tsv --covars covars.tsv --statistic omnibus -o whole")
    assert results("results/study") == results("results/dask") == results("results/snake") == results("whole")


def test_the_example_study(shell):
    shell("".join(blocks("examples/study/README.md")), SAMPLES="1500", LENGTH="100000", EFFECT="0.6", REPLICATES="199")
    folder = Path("results/example")
    truth = [row.split("\t") for row in (folder / "truth.bed").read_text().splitlines()]
    regions = frame(folder / "results/meta.regions.tsv").query("trait == 'LDL'")
    for chrom, start, end, _ in truth:
        assert len(regions.query(f"chrom == '{chrom}' and start <= {end} and end > {start}"))
    assert len(truth) == 2 and set(regions["directions"].str.len()) == {3}
    for cohort, has_relatives in {"city": False, "biobank": False, "island": True}.items():
        scan = frame(folder / f"results/{cohort}.threshold.tsv")
        assert scan["family"].tolist() == ["gaussian", "binomial"] and scan["inflation"].notna().all()
        assert scan["heritability"].notna().all() == has_relatives
        assert frame(folder / f"results/{cohort}.stepwise.tsv")["independent"].any()
        assert (folder / f"results/{cohort}.LDL.qq.png").exists()
        assert len(frame(folder / f"results/{cohort}.inspect.tsv")) == len(frame(folder / "results/meta.regions.tsv"))


def test_the_examples_of_the_help(shell):
    """In an order in which each finds its inputs."""
    examples = {name: re.split(r"Examples?:\n", each.help)[1] for name, each in ({"": qscan} | qscan.commands).items()}
    examples = {name: textwrap.dedent(text.split("\b")[0]).rstrip() + "\n" for name, text in examples.items()}
    inputs = "--vcf chr2.vcf.gz --pheno pheno.tsv"
    needed = {
        "merge": f"qscan scan {inputs} --chunks 20 -o results/study\n",
        "meta": f"qscan summarize {inputs} --keep north.txt -o ukb.chr2\n"
        f"qscan summarize {inputs} --keep south.txt -o aou.chr2\n",
    }
    order = ["", "background", "scan", "stepwise", "inspect", "plot", "sliding", "threshold", "merge"]
    order += ["genes", "summarize", "meta", "simulate"]
    assert sorted(order) == sorted(examples)
    shell("".join(needed.get(name, "") + examples[name] for name in order))
    assert found_regions("results/study") == found_regions("results/both") == {"chr2"}


@pytest.mark.parametrize("page", PAGES)
def test_links(page):
    for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", text_of(page)):
        target = (ROOT / page).parent / path if path else ROOT / page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings], anchor


def test_the_citation_has_this_version():
    assert f"\nversion: {__version__}\n" in text_of("CITATION.cff")
