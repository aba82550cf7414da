"""What a consortium's analyst would otherwise check by hand."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from tests.helpers import SIMULATED, Cohort, fails, frame, ok, results, run, table, write_rows
from tests.summaries.studies import WINDOWS, part_of, summarise, summarize_command, three_studies
from tests.writers import to_bed

BOTH = f"meta a.qsum b.qsum {WINDOWS} --top 3"


def warnings_of(command):
    return [line for line in ok(command).stderr.splitlines() if line.startswith("Warning") and "stud" in line]


def with_snvs(text, swapped=False, shift=0, other_genome=False):
    """The tests' variants are insertions, told apart by their length."""

    def rewrite(match):
        pos = int(match[2]) + len(match[4]) + shift
        ref, alt = ("GT" if other_genome else "AC")[:: -1 if swapped else 1]
        calls = match[6].replace("0/0", "x").replace("1/1", "0/0").replace("x", "1/1") if swapped else match[6]
        return "\t".join([match[1], str(pos), match[3], ref, alt, match[5], calls])

    pattern = r"^(chr\w)\t(\d+)\t(\w+)\tA\t(\w+)\t(.*?GT)\t(.*)$"
    lines = re.sub(pattern, rewrite, text, flags=re.M).splitlines(keepends=True)
    records = sorted((line for line in lines if line[0] != "#"), key=lambda line: (line[:4], int(line.split()[1])))
    return "".join([*(line for line in lines if line[0] == "#"), *records])


@pytest.fixture
def halves():
    cohort = Cohort(5, n=240, effect=0.5)
    return part_of(cohort, np.arange(130)), part_of(cohort, np.arange(130, 240))


def test_swapped_alleles_and_other_spellings_of_chromosomes_are_matched(halves):
    for name, study in zip("ab", halves, strict=True):
        study.doses[np.nanmean(study.doses, axis=1) > 1] = 0
        summarise(name, study, edit=with_snvs)
    assert not [warning for warning in warnings_of(f"{BOTH} -o plain") if "inflation" not in warning]
    summarise("b", halves[1], edit=lambda text: with_snvs(text, swapped=True).replace("chr", ""))
    assert any("b has REF and ALT swapped" in warning for warning in warnings_of(f"{BOTH} -o swapped"))
    plain, swapped = results("plain"), results("swapped")
    assert plain["null"] == swapped["null"]
    for name, columns in (("regions", ["chrom", "start", "statistic", "directions"]), ("variants", ["variant"])):
        assert frame(plain[name])[columns].equals(frame(swapped[name])[columns])


def test_a_few_swapped_snvs_are_matched(halves):
    def swap_some(text):
        lines = zip(with_snvs(text).splitlines(True), with_snvs(text, swapped=True).splitlines(True), strict=True)
        return "".join(pair[k % 5 == 0] for k, pair in enumerate(lines))

    for name, study in zip("ab", halves, strict=True):
        summarise(name, study, edit=with_snvs)
    ok(f"{BOTH} -o plain")
    summarise("b", halves[1], edit=swap_some)
    assert any("SNVs have REF and ALT swapped between b" in warning for warning in warnings_of(f"{BOTH} -o swapped"))
    columns = ["trait", "effect_allele", "mac", "score"]
    assert frame("plain.variants.tsv")[columns].equals(frame("swapped.variants.tsv")[columns])


def test_unlike_filters_and_conditioning(halves):
    summarise("a", halves[0])
    common = f"rs{np.argmax(np.nanstd(halves[1].doses, axis=1))}"
    summarise("b", halves[1], options=f"--max-maf 0.1 --condition {common}")
    log = ok(BOTH).stderr
    assert "the study b had --max-maf 0.1," in log and "only some of the studies had --condition" in log
    assert re.search(r"Its settings: .*--max-maf 0.1 .*--condition \S", log)
    summarise("a", halves[0], options=f"--condition {common}", edit=lambda text: text.replace("chr", ""))
    assert not [warning for warning in warnings_of(BOTH) if "--condition" in warning]
    other = f"rs{np.argsort(np.nanstd(halves[1].doses, axis=1))[-2]}"
    summarise("a", halves[0], options=f"--condition {other}")
    assert "the studies had different variants as --condition" in ok(BOTH).stderr


def test_plinks_23_is_x(halves):

    summarise("a", halves[0], edit=lambda text: text.replace("\nchr2\t", "\nchrX\t"))
    summarise("b", halves[1])
    to_bed(part_of(halves[1], np.arange(108)), "b", [{"chr1": 1, "chr2": 23}[chrom] for chrom in halves[1].chrom])
    ok("summarize --bfile b --pheno b.p.tsv --max-maf 0.2 -o b")
    assert not any("lacks" in warning for warning in warnings_of(f"{BOTH} --region 23 -o out"))
    regions = frame("out.regions.tsv")
    assert set(regions["chrom"]) == {"chrX"} and not regions["directions"].str.contains("?", regex=False).all()


def test_another_build(halves):
    summarise("a", halves[0], edit=with_snvs)
    summarise("b", halves[1], edit=lambda text: with_snvs(text, shift=101))
    assert any("probably differ in genome build" in warning for warning in warnings_of(BOTH))
    summarise("b", halves[1], edit=lambda text: with_snvs(text, other_genome=True))
    fails(BOTH, "a and b", "different REF alleles", "genome build")


def changed(change):
    """Gives an edit that makes SNVs, and passes each record's first five cells through `change`."""

    def edit(text):
        lines = [line.split("\t") for line in with_snvs(text).splitlines(True)]
        return "".join("\t".join(cells if cells[0][0] == "#" else [*change(cells[:5]), *cells[5:]]) for cells in lines)

    return edit


def on_other_strand(cells):
    return [*cells[:3], *(allele.translate(str.maketrans("ACGT", "TGCA")) for allele in cells[3:])]


def test_builds_and_strands_are_judged_for_each_chromosome_and_pair():
    cohort = Cohort(5, n=360, m=300)
    a, b, c = (part_of(cohort, own) for own in np.split(np.arange(360), [130, 250]))
    summarise("a", a, edit=with_snvs)
    summarise("b", b, edit=with_snvs)
    command = f"{BOTH} c.qsum"
    summarise("c", c, edit=changed(lambda own: [own[0], str(int(own[1]) + 101 * (own[0] == "chr2")), *own[2:]]))
    warnings = [warning for warning in warnings_of(command) if "genome build" in warning]
    assert [re.search(r"studies (. and .) .* on (.*?) \(", warning).groups() for warning in warnings] == [
        ("a and c", "chr2"),
        ("b and c", "chr2"),
    ]
    summarise("c", c, edit=changed(lambda own: on_other_strand(own) if own[0] == "chr2" else own))
    fails(command, "a and c", "positions on chr2 (", "the other strand")
    ok(f"{command} --region chr1")
    summarise("c", c, edit=changed(lambda own: own if int(own[1]) // 900 % 3 else on_other_strand(own)))
    assert any("a and c have different REF alleles at many" in warning for warning in warnings_of(command))


def test_short_chromosomes_are_judged_together():
    cohort = Cohort(5, n=240, chromosomes=[f"chr{letter}" for letter in "abcdefghijklnopqrstuvw"])
    summarise("a", part_of(cohort, np.arange(130)), edit=with_snvs)
    summarise("b", part_of(cohort, np.arange(130, 240)), edit=changed(on_other_strand))
    fails(BOTH, "the other strand")


@pytest.mark.parametrize("in_a_frame", [1, 7, 8192])
def test_a_variant_in_two_spellings_is_pooled(monkeypatch, in_a_frame):
    def padded(cells):
        before, after = [("", "TT"), ("G", ""), ("ggg", "a"), ("", "")][int(cells[2][2:]) % 4]
        return [cells[0], str(int(cells[1]) - len(before)), cells[2], *(before + own + after for own in cells[3:])]

    monkeypatch.setattr("qscan_cli.summaries.writer.SITES_IN_A_FRAME", in_a_frame)
    monkeypatch.setattr("qscan_cli.summaries.union.SITES_AT_A_TIME", in_a_frame)
    cohort = Cohort(5, n=240)
    cohort.pos = 100 * np.arange(1, 151)
    cohort.doses[:, -1] = 1  # so that the second study has the short spelling of each
    first, second = part_of(cohort, np.arange(130)), part_of(cohort, np.arange(130, 240))
    summarise("a", first, edit=with_snvs)
    summarise("b", second, edit=with_snvs)
    ok(f"{BOTH} -o plain")
    summarise("a", first, edit=changed(padded))
    assert not [warning for warning in warnings_of(f"{BOTH} -o padded") if "inflation" not in warning]
    assert results("padded") == results("plain")


def test_a_summary_of_1_1_with_a_padded_chromosome(halves, monkeypatch):
    summarise("a", halves[0])
    summarise("b", halves[1])
    ok(f"{BOTH} -o plain")
    with monkeypatch.context() as patch:
        patch.setattr("qscan_cli.base.chromosomes.Chromosomes.decoded", lambda _, chrom: chrom)
        summarise("b", halves[1], edit=lambda text: text.replace("chr", "0"))
    ok(f"{BOTH} -o padded")
    assert results("padded") == results("plain")


def split_x(name, study, first, middle, last):
    """Summarises a study whose chromosome has three names. The parts with one name stand together, as in PLINK."""
    split = part_of(study, np.arange(len(study.ids)))
    split.chrom = np.repeat([first, middle, last], 50)
    Path(f"{name}.vcf").write_text(split.vcf(np.argsort(split.chrom, kind="stable")))
    split.table(f"{name}.p.tsv", y=split.traits["gaussian"])
    ok(f"summarize --vcf {name}.vcf --pheno {name}.p.tsv --max-maf 0.2 -o {name}")


@pytest.fixture
def on_x(halves):
    for study in halves:
        study.pos = 1000 * np.arange(1, 151) + np.repeat([0, 2 * 10**6, 150 * 10**6], 50)
    return halves


@pytest.mark.parametrize(
    ("own", "theirs"), [("X X X", "PAR1 X PAR2"), ("chrX chrX chrX", "XY X XY"), ("PAR1 X PAR2", "XY X XY")]
)
def test_the_pseudo_autosomal_regions_meet_another_studys_x(on_x, own, theirs):
    command = f"{BOTH} --threshold -100 --lmin 1 --lmax 1"
    for name, study in zip("ab", on_x, strict=True):
        split_x(name, study, "X", "X", "X")
    ok(f"{command} -o whole")
    split_x("a", on_x[0], *own.split())
    split_x("b", on_x[1], *theirs.split())
    assert not [warning for warning in warnings_of(f"{command} --region X -o split") if "inflation" not in warning]
    whole, split = (frame(f"{prefix}.variants.tsv")[["id", "maf", "mac", "score"]] for prefix in ("whole", "split"))
    assert len(whole) > 90 and split.equals(whole)
    fails(f"{command} --region {theirs.split()[0]}", "a part of --region X")


def test_pseudo_autosomal_regions_that_stay_apart(on_x):
    for name, study in zip("ab", on_x, strict=True):
        split_x(name, study, "PAR1", "X", "PAR2")
    assert set(table(f"{BOTH} --top 30")["chrom"]) == {"PAR1", "X", "PAR2"}
    split_x("a", on_x[0], "X", "X", "X")
    split_x("b", on_x[1], "X", "XY", "X")
    assert any("b has variants of XY among those of X" in warning for warning in warnings_of(BOTH))
    split_x("b", on_x[1], "XY", "1", "XY")
    assert any("b lacks X:" in warning for warning in warnings_of(BOTH))


def test_one_study_twice(halves):
    summarise("a", halves[0])
    shutil.copy("a.qsum", "b.qsum")
    fails(BOTH, "a.qsum and b.qsum", "same study twice")
    fails("meta a.qsum a.qsum", "same study twice")
    ok("summarize --vcf a.vcf --pheno a.p.tsv --study other -o b")
    fails(BOTH, "same study", "covariates")


def test_two_studies_may_have_the_same_ids_and_name(halves):
    first, second = part_of(halves[0], np.arange(110)), halves[1]
    second.ids = first.ids
    summarise("a", first, options="--study same")
    summarise("b", second, options="--study same")
    assert "Study 2: same (2), from b.qsum" in ok(BOTH).stderr
    for name, study in (("a", first), ("b", second)):  # and a file for each trait
        study.table("z.tsv", z=study.traits["poisson"])
        ok(f"summarize --vcf {name}.vcf --pheno z.tsv --study same -o {name}z")
    log = ok(f"{BOTH} az.qsum bz.qsum").stderr
    assert "same, from a.qsum, az.qsum" in log and "same (2), from b.qsum, bz.qsum" in log and "lacks" not in log


def test_people_in_two_studies():
    ids = [line.split()[0] for line in Path(SIMULATED.split()[3]).read_text().splitlines()[1:]]
    for name, own in (("a", ids[:500]), ("b", ids[500:]), ("overlapping", ids[350:850])):
        write_rows("keep.txt", *zip(own))
        ok(f"summarize {SIMULATED} --pheno-name ldl --keep keep.txt -o {name}")
    assert warnings_of("meta a.qsum b.qsum --threshold 50") == []
    (warning,) = warnings_of("meta a.qsum overlapping.qsum --threshold 50")
    assert "singletons" in warning and "same people" in warning
    write_rows("keep.txt", *zip(ids[:499]))
    ok(f"summarize {SIMULATED} --pheno-name ldl --keep keep.txt --min-mac 3 -o again")
    (warning,) = warnings_of("meta a.qsum again.qsum --threshold 50")
    assert "given twice" in warning


def test_a_study_that_lacks_a_chromosome_a_part_of_one_or_a_trait(halves):
    summarise("a", halves[0], z=halves[0].traits["poisson"])
    summarise("b", halves[1], options="--region chr1")
    warnings = "\n".join(warnings_of(f"{BOTH} -o out"))
    assert "b lacks chr2 for y" in warnings and "z: the study b lacks this trait" in warnings
    regions = frame("out.regions.tsv")
    assert set(regions.query("trait == 'z' or chrom == 'chr2'")["directions"].str[1]) == {"?"}
    assert list(frame("out.threshold.tsv")["n_samples"]) == [240, 130]
    ok(f"{summarize_command('b')} --region chr1:1-30000 --region chr2 -o b")
    assert any("b lacks chr1:30001-" in warning for warning in warnings_of(f"{BOTH} --pheno-name y"))
    summarise("b", halves[1], edit=lambda text: "".join(text.splitlines(True)[:-40]))
    assert any("b lacks part of a chromosome" in warning for warning in warnings_of(f"{BOTH} --pheno-name y"))
    fails(f"{BOTH} --pheno-name x", "no summary has the trait x", "y, z")
    fails(f"{BOTH} --region chr9", "chr9")


def test_unlike_families_scales_and_transforms(halves):
    summarise("a", halves[0])
    summarise("b", halves[1], "binomial")
    fails(BOTH, "y is gaussian in a and binomial in b")
    halves[1].traits["gaussian"] *= 38.67
    summarise("b", halves[1])
    assert any("very different scales" in warning for warning in warnings_of(BOTH))
    summarise("b", halves[1], options="--transform inverse-normal")
    assert any("differ in --transform" in warning for warning in warnings_of(BOTH))


def test_a_band_that_is_too_narrow_names_one_that_serves():
    three_studies(options="--band 24")
    everyone = "meta a.qsum b.qsum c.qsum --lmin 4 --replicates 99 --max-maf 0.2"
    fails(f"{everyone} --lmax 13", "band of 24", "--band 26")
    thinned = f"{everyone} --lmax 12 --min-mac 25"
    fails(thinned, "thinned")
    assert "--extract" not in run(thinned).stderr

    needed = int(re.search(r"--band (\d+)", run(thinned).stderr)[1])
    three_studies(options=f"--band {needed - 1}")
    fails(thinned, f"--band {needed}")
    three_studies(options=f"--band {needed}")
    ok(f"{thinned} -o narrow")
    three_studies()
    ok(f"{thinned} -o wide")
    assert frame("narrow.threshold.tsv")["max_statistic"][0] == frame("wide.threshold.tsv")["max_statistic"][0]


def test_the_log_accounts_for_every_variant(halves):
    for study in halves:
        study.doses[:] = np.random.default_rng(len(study.ids)).binomial(1, 0.08, study.doses.shape)
    first, second = halves
    second.doses[0, ::2] = 1  # too common there
    second.doses[1] = 2 - second.doses[1]  # another minor allele
    first.doses[2:4, 10:] = second.doses[2, 10:] = np.nan  # the fourth is still known from one study
    first.doses[2:4, 0] = second.doses[2, 0] = 1
    first.doses[4], second.doses[4] = np.arange(130) == 0, 0
    summarise("a", first)
    summarise("b", second)
    write_rows("out.txt", ["rs9"])
    account = re.search(r"y: (\d+ of .*)", ok(f"{BOTH} --min-mac 2 --exclude out.txt").stderr)[1]
    assert account == (
        "145 of 150 variants kept; 1 too common in a study; 1 left out, for quality or by a list, by each study that "
        "has them; 1 whose minor allele differs between studies; 1 in --exclude; 1 below --min-mac."
    )


def test_what_summarize_refuses_and_advises(cohort):
    start = "summarize --vcf g.vcf --pheno p.tsv --covars c.tsv"
    fails(f"{start} --family poisson -o out", "counts", status=2)
    fails(f"{start} --min-mac 900 -o out", "no variant is left")
    assert not list(Path().glob("out*")) and not list(Path().glob(".qscan*"))
    assert "no variant" in ok(f"{start} --region chr1:900000-990000 -o empty").stderr
    fails("meta empty.qsum", "chromosome or region has")
    noise = np.random.default_rng(0).normal(size=120)
    cohort.table("p.tsv", spread=noise * (1 + 4 * cohort.x[:, 1]), skewed=np.exp(2 * noise))
    log = ok(f"{start} -o out").stderr
    assert re.search("spread: .* a summary for each", log) and re.search("skewed is very skewed.*--transform", log)
