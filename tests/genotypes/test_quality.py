"""Quality control in the scan: FILTER, failed calls, imputation quality, and lists of variants."""

import gzip
import re
from pathlib import Path

import numpy as np
import pytest

from tests import reference
from tests.damage import pick
from tests.helpers import (
    REST,
    SCAN,
    TABLES,
    THRESHOLD,
    compress,
    edit,
    fails,
    ok,
    results,
    set_cell,
    table,
    to_bcf,
    write_rows,
)
from tests.writers import needs_plink2, plink2, to_bed, to_zarr

READERS = {
    "text": lambda: "--vcf g.vcf",
    "cyvcf2": lambda: "--vcf g.vcf --reader cyvcf2",
    "bcf": lambda: f"--vcf {to_bcf()}",
    "bcf by cyvcf2": lambda: f"--vcf {to_bcf()} --reader cyvcf2",
    "zarr": lambda: f"--zarr {to_zarr(compress())}",
}


def with_quality(cohort):
    """Writes GT:DS:FT:GQ:DP, and returns which calls fail each of the three."""
    rng = np.random.default_rng(0)
    failed = rng.random((3, *cohort.doses.shape)) < 0.02
    marks = iter(failed.reshape(3, -1).T.tolist())

    def call(dose):
        ft, gq, dp = next(marks)
        gt = "./.:." if np.isnan(dose) else f"{('0/0', '0/1', '1/1')[int(dose)]}:{dose:g}"
        label = "lowQ" if ft else pick(rng, ["PASS", "."])
        return f"{gt}:{label}:{19 if gq else pick(rng, ['20', '.'])}:{9 if dp else 300}"

    Path("g.vcf").write_text(cohort.vcf(call=call, fields="GT:DS:FT:GQ:DP"))
    return failed & ~np.isnan(cohort.doses)


@pytest.mark.parametrize("field", ["GT", "DS"])
@pytest.mark.parametrize("reader", READERS)
def test_failed_calls_are_missing_and_counted(cohort, reader, field):
    unfiltered, (ft, gq, dp), whole = ok(SCAN).stdout, with_quality(cohort), cohort.doses
    command = f"scan {READERS[reader]()} {REST} --field {field}"
    assert ok(f"{command} --keep-failed-calls").stdout == unfiltered
    counts = f"{ft.sum()} by FT; {(gq & ~ft).sum()} below --min-gq; {(dp & ~gq & ~ft).sum()} below --min-dp."
    for options, failed, account in (("", ft, f"{ft.sum()} by FT."), ("--min-gq 20 --min-dp 10", ft | gq | dp, counts)):
        cohort.doses = np.where(failed, np.nan, whole)
        Path("masked.vcf").write_text(cohort.vcf())
        result = ok(f"{command} {options}")
        assert result.stdout == ok(f"scan --vcf masked.vcf {REST}").stdout and account in result.stderr


def test_a_field_that_the_file_lacks(cohort):
    fails(f"{SCAN} --min-gq 20", "no record that was read has GQ")
    edit("g.vcf", "ID=DP", "ID=XX")
    fails(f"{SCAN} --min-dp 5", "g.vcf has no DP")
    fails(f"scan --bfile {to_bed(cohort)} {REST} --min-gq 20", "g.bed has no GQ")


@pytest.mark.parametrize("reader", READERS)
def test_filter_labels(cohort, reader):
    expected, rare = ok(SCAN).stdout, reference.Scan(cohort, "gaussian").kept
    declared = "".join(f'##FILTER=<ID={name},Description="">\n' for name in ("GENOTYPED", "GENOTYPED_ONLY", "q10"))
    edit("g.vcf", "##FILTER", declared + "##FILTER")
    for j, text in zip(rare, ["PASS;GENOTYPED", "GENOTYPED", "GENOTYPED_ONLY", "."], strict=False):
        set_cell(j, 6, text)
    assert ok(f"scan {READERS[reader]()} {REST}").stdout == expected
    for j, text in zip(rare, ["GENOTYPED;low", "low;q10", "low"], strict=False):
        set_cell(j, 6, text)
    log = ok(f"scan {READERS[reader]()} {REST}").stderr
    assert "Records that failed FILTER: 3 low, 1 q10." in log and "; 3 failed FILTER;" in log


@pytest.mark.parametrize("reader", ["text", "bcf", "zarr"])
def test_dosages_that_are_left_out_or_haploid(cohort, reader):
    cohort.chrom[cohort.chrom == "chr2"] = "chrX"
    cohort.write()
    expected, cells = ok(SCAN).stdout, ["0/0", "0/1:1", "1/1:.", "./."]
    lines = cohort.vcf(call=lambda dose: cells[3 if np.isnan(dose) else int(dose)], fields="GT:DS").splitlines()
    for k, line in enumerate(lines):
        if line.startswith("chrX"):
            lines[k] = line.replace("1/1:.", ".:1" if k % 2 else "1")
        elif line.startswith("chr1"):  # a lone dot on an autosome is no sign of one copy
            lines[k] = (
                line.replace(":DS", "").replace(":1", "").replace(":.", "") if k % 2 else line.replace("0/1:", ".:")
            )
    Path("g.vcf").write_text("\n".join([*lines, ""]))
    assert ok(f"scan {READERS[reader]()} {REST} --field DS").stdout == expected


def test_min_r2(cohort):
    rng = np.random.default_rng(0)
    cohort.doses = cohort.doses * rng.choice([1, 0.75, 0.25], (150, 1))
    Path("g.vcf").write_text(cohort.vcf(call=lambda dose: "." if np.isnan(dose) else f"{dose:g}", fields="DS"))
    p = np.nanmean(cohort.doses, axis=1) / 2
    good = np.flatnonzero(np.nanvar(cohort.doses, axis=1) >= 0.5 * 2 * p * (1 - p))
    assert 40 < len(good) < 120
    Path("good.txt").write_text("\n".join(f"rs{j}" for j in good))
    assert ok(f"{SCAN} --min-r2 0.5").stdout == ok(f"{SCAN} --extract good.txt").stdout != ok(SCAN).stdout


def imputed_x(cohort, field):
    """Writes males as haploid on X, but for its first 10 variants. Returns the males, and each variant's r²."""
    rng = np.random.default_rng(0)
    cohort.chrom[30:] = "chrX"
    is_male = rng.random(120) < 0.5
    ploidy = np.where(is_male & (np.arange(150) >= 40)[:, None], 1, 2)
    copies = rng.binomial(ploidy, rng.choice([0.005, 0.03, 0.1, 0.95], (150, 1))).astype(float)
    copies *= rng.choice([1, 0.875, 0.75, 0.625, 0.25], (150, 1)) if field == "DS" else 1
    copies[np.isnan(cohort.doses)] = np.nan
    cohort.doses = 2 * copies / ploidy
    ploidies = iter(ploidy.ravel().tolist())

    def call(dose):
        n = next(ploidies)
        if np.isnan(dose):
            return "/".join("." * n)
        hard = "/".join(str(int(dose > 1.5 - k)) for k in range(n))
        return hard if field == "GT" else f"{hard}:{dose * n / 2:g}"

    Path("g.vcf").write_text(cohort.vcf(call=call, fields="GT" if field == "GT" else "GT:DS"))
    r2 = []
    for x, c in zip(copies[:, 10:], ploidy[:, 10:], strict=True):  # the first ten samples are not analysed
        x, c = x[~np.isnan(x)], c[~np.isnan(x)]
        p = x.sum() / c.sum()
        r2.append(((x - c * p) ** 2).sum() / (p * (1 - p) * c.sum()) if 0 < p < 1 else 0)
    cohort.table("p.tsv", y=np.where(np.arange(120) < 10, np.nan, cohort.traits["gaussian"]))
    return is_male, np.array(r2)


def assert_min_r2_keeps(command, least, r2):
    Path("good.txt").write_text("\n".join(f"rs{j}" for j in np.flatnonzero(r2 >= least)))
    result = ok(f"{command} --min-r2 {least} --top 30")
    assert result.stdout == ok(f"{command} --extract good.txt --top 30").stdout != ok(f"{command} --top 30").stdout
    assert "lenient" not in result.stderr


@pytest.mark.parametrize(("field", "least"), [("DS", 0.7), ("GT", 0.99)])
@pytest.mark.parametrize("reader", READERS)
def test_min_r2_gives_haploid_doses_their_own_variance(cohort, reader, field, least):
    _, r2 = imputed_x(cohort, field)
    assert_min_r2_keeps(f"scan {READERS[reader]()} {REST} --field {field}", least, r2)


def test_min_r2_on_x_in_a_file_with_its_own_order_of_samples(cohort):
    _, r2 = imputed_x(cohort, "DS")
    Path("a.vcf").write_text(
        cohort.vcf(range(30), range(119, -1, -1), lambda dose: f"{dose:g}".replace("nan", "."), "DS")
    )
    Path("x.vcf").write_text(re.sub(r"(?m)^chr1\t.*\n", "", Path("g.vcf").read_text()))
    assert_min_r2_keeps(f"scan --vcf a.vcf --vcf x.vcf {REST} --field DS", 0.7, r2)


def test_min_r2_takes_the_males_from_a_fam_file(cohort):
    is_male, r2 = imputed_x(cohort, "GT")
    has_no_heterozygous_male = ~(cohort.doses[30:40, is_male] == 1).any(axis=1)
    Path("unclear.txt").write_text("\n".join(f"rs{30 + j}" for j in np.flatnonzero(has_no_heterozygous_male)))
    command = f"scan --bfile {to_bed(cohort)} {REST} --exclude unclear.txt"
    assert "too lenient on X" in ok(f"{command} --min-r2 0.99").stderr
    write_rows("g.fam", *((0, name, 0, 0, 2 - male, -9) for name, male in zip(cohort.ids, is_male, strict=True)))
    assert_min_r2_keeps(command, 0.99, r2)


@needs_plink2
@pytest.mark.parametrize("source", ["--pfile g", "--bgen g.bgen"])
def test_min_r2_on_x_as_plink2_writes_it(cohort, source):
    is_male, r2 = imputed_x(cohort, "DS")
    Path("par.txt").write_text("\n".join(f"rs{j}" for j in range(30, 40)))
    write_rows("sex.psam", ("#IID", "SEX"), *zip(cohort.ids, 2 - is_male, strict=True))
    plink2("--vcf g.vcf dosage=DS --psam sex.psam --lax-chrx-import --exclude par.txt --make-pgen --out g")
    plink2("--pfile g --export bgen-1.2 id-paste=iid --out g")
    assert_min_r2_keeps(f"scan {source} {REST}", 0.7, r2)


def test_min_r2_warns_where_nothing_marks_the_males(cohort):
    assert "lenient" not in ok(f"{SCAN} --min-r2 0.5").stderr
    Path("g.vcf").write_text(cohort.vcf().replace("chr2", "chrX").replace("./.", "."))
    assert "Warning: --min-r2 is too lenient on X" in ok(f"{SCAN} --min-r2 0.5").stderr
    assert "lenient" not in ok(SCAN).stderr


def test_lists_equal_a_file_without_those_variants(cohort):
    listed = np.flatnonzero((cohort.chrom == "chr1") & (cohort.pos >= cohort.pos[20]) & (cohort.pos <= cohort.pos[45]))
    Path("inside.vcf").write_text(cohort.vcf(listed))
    Path("outside.vcf").write_text(cohort.vcf(np.setdiff1d(np.arange(150), listed)))
    Path("ids.txt").write_bytes(("#ID\r\n" + "".join(f'"rs{j}"\r\n' for j in listed)).encode("utf-16"))
    Path("sites.gz").write_bytes(gzip.compress("\n".join(cohort.name(j)[3:].lower() for j in listed).encode()))
    middle = cohort.pos[30]
    Path("a.bed").write_text(f"track x\n1\t{cohort.pos[20] - 1}\t{middle}\n")
    Path("b.bed").write_text(f"chr1 {middle - 9} {cohort.pos[45]} name\nchr1 {cohort.pos[45]} {cohort.pos[45] + 1}\n")
    for files in (["ids.txt"], ["sites.gz"], ["a.bed", "b.bed"]):
        for option, kept in (("--extract", "inside.vcf"), ("--exclude", "outside.vcf")):
            ok(f"{SCAN} {' '.join(f'{option} {path}' for path in files)} -o out")
            ok(f"scan --vcf {kept} {REST} -o expected")
            assert results("out") == results("expected")


def test_lists_that_cannot_be_meant(cohort):
    for text, cause in (
        ("chr1\t5\t900\n", "must be BED"),
        ("585\tchr1\t5\t900\tchr15:101906152\n", "must be BED"),
        ("1 901 A C\n", "CHROM:POS:REF:ALT"),
        ("", "names no variant"),
    ):
        Path("list.txt").write_text(text)
        fails(f"{SCAN} --extract list.txt", "list.txt", cause)
    Path("list.bed").write_text("chr1\t900\t5\n")
    fails(f"{SCAN} --exclude list.bed", "list.bed, line 1")
    fails(f"{SCAN} --exclude {to_bed(cohort)}.bed", "g.bed")
    Path("list.txt").write_text("rs999999\n")
    assert "Warning: --exclude: nothing in list.txt matches a variant" in ok(f"{SCAN} --exclude list.txt").stderr


@pytest.mark.parametrize("option", ["--min-gq 20", "--min-dp 10", "--min-r2 0.1", "--keep-failed-calls", "--exclude x"])
def test_these_settings_tell_analyses_apart(cohort, option):
    with_quality(cohort)
    Path("x").write_text("rs3\nrs90\n")
    ok(f"{SCAN} --region chr1 -o a")
    ok(f"{SCAN} --region chr2 {option} -o b")
    fails("merge a.qscan b.qscan", option.split()[0])
    ok(f"{THRESHOLD} -o cal")
    fails(f"{SCAN} {option} --calibration cal.threshold.qscan", option.split()[0])


def test_stepwise_takes_the_filters_from_the_scan_and_needs_its_lists(cohort):
    with_quality(cohort)
    Path("x").write_text("rs3\nrs90\n")
    Path("same").write_text("rs90 rs3\n")
    ok(f"{SCAN} --min-gq 20 --exclude x --threshold 1 -o out")
    fails(f"stepwise out.qscan --vcf g.vcf {TABLES}", "--exclude", "give the lists")
    assert table(f"stepwise out.qscan --vcf g.vcf {TABLES} --exclude same")["independent"].any()


def test_males_with_half_a_call_on_x(cohort):
    cohort.chrom[-40:] = "chrX"
    cohort.doses[-40:, :60] = np.nan
    Path("g.vcf").write_text(cohort.vcf().replace("./.", "0/."))
    assert "Warning: y: most variants on X are above --max-missing. If males are written 0/." in ok(SCAN).stderr


def test_a_flag_is_no_weight(cohort):
    edit("g.vcf", "##INFO", '##INFO=<ID=LOF,Number=0,Type=Flag,Description="">\n##INFO')
    set_cell(3, 7, "LOF")
    for reader in READERS.values():
        fails(f"scan {reader()} {REST} --weight-info LOF", "is a Flag")
