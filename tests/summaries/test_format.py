"""The .qsum format: what it holds, and what becomes of damaged and hostile files."""

import json
import struct
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import zstandard
from hypothesis import given, settings

from qscan_cli.base import limits
from tests import reference
from tests.damage import damage, outcome, randoms
from tests.helpers import DATA, fails, frame, ok, results
from tests.summaries.studies import WINDOWS, summarise

pytestmark = pytest.mark.bounds
META = f"meta bad.qsum {WINDOWS} --top 2"


def frames_of(path):
    """As docs/summary-format.md describes it: {offset: content}. The last is the header."""
    data, at, frames = Path(path).read_bytes(), 12, {}
    assert data[:12] == b"\x89QSUM\r\n\x1a\x01\0\0\0" and data[-8:] == data[:8]
    while at < len(data) - 16:
        size, checksum = struct.unpack_from("<II", data, at)
        assert zlib.crc32(data[at + 8 : at + 8 + size]) == checksum
        frames[at], at = zstandard.decompress(data[at + 8 : at + 8 + size]), at + 8 + size
    assert struct.unpack_from("<Q", data, at)[0] == max(frames)
    return frames


def rewritten(change, source="a.qsum", compress=zstandard.compress):
    """bad.qsum, with right checksums. `change` takes the header and the frames by their old offsets."""
    frames = frames_of(source)
    header = json.loads(frames.pop(max(frames)))
    holders = [holder for own in header["sample_sets"] for holder in (own, *own["groups"])]
    indexes = {holder["index"]: 6 if "groups" in holder else 3 for holder in holders}
    traits = [trait for holder in holders for trait in holder.get("traits", ())]
    change(header, frames)
    data, moved = Path(source).read_bytes()[:12], {None: None}

    def add(content):
        packed = compress(content)
        return struct.pack("<II", len(packed), zlib.crc32(packed)) + packed

    for offset, content in frames.items():
        if offset in indexes and len(content) % (8 * indexes[offset]) == 0:
            rows = np.frombuffer(content, "<i8").reshape(-1, indexes[offset]).copy()
            rows[:, -1] = [moved.get(old, old) for old in rows[:, -1].tolist()]
            content = rows.tobytes()
        moved[offset], data = len(data), data + add(content)
    for holder, key in [*((holder, "index") for holder in holders), *((trait, "histogram") for trait in traits)]:
        holder[key] = moved.get(holder[key], holder[key])
    Path("bad.qsum").write_bytes(data + add(json.dumps(header).encode()) + struct.pack("<Q", len(data)) + data[:8])


@pytest.fixture
def summary(cohort):
    summarise("a", cohort, z=cohort.traits["binomial"])
    return Path("a.qsum").read_bytes()


def test_the_documented_format_holds_the_scores_and_their_covariance(cohort, summary):
    frames = frames_of("a.qsum")
    header, dense = json.loads(frames[max(frames)]), reference.Scan(cohort, "gaussian")
    (sample_set,) = header["sample_sets"]
    group, own = sample_set["groups"][0], dense.chrom == "chr1"
    _, _, _, n_sites, n, offset = np.frombuffer(frames[sample_set["index"]], "<i8")[:6]
    pos, fates = (
        np.frombuffer(frames[offset], "<i4", n_sites),
        np.frombuffer(frames[offset], "u1", n_sites, 4 * n_sites),
    )
    assert list(pos[fates == 0]) == list(dense.pos[own]) and 1 in fates
    offset, q = np.frombuffer(frames[group["index"]], "<i8")[2], group["n_loadings"]
    diagonal, carriers, *loadings = np.frombuffer(frames[offset], "<f8", (2 + q) * n).reshape(-1, n)
    counts = np.frombuffer(frames[offset], "<u2", n, 8 * (2 + q) * n)
    lags = np.frombuffer(frames[offset], "<u2", int(counts.sum()), (8 * (2 + q) + 2) * n)
    rows, upper = np.repeat(np.arange(n), counts), np.zeros((n, n))
    upper[rows, rows + lags] = np.frombuffer(frames[offset][-8 * len(lags) :], "<f8")
    sigma, sd = (
        upper + upper.T + np.diag(diagonal) - np.transpose(loadings) @ loadings,
        group["traits"][0]["residual_sd"],
    )
    np.testing.assert_allclose(sigma * sd**2, dense.sigma[np.ix_(own, own)], atol=1e-7)
    scores = np.frombuffer(frames[min(later for later in frames if later > offset)], "<f8")
    np.testing.assert_allclose(scores * sd, dense.scores[own], atol=1e-9)
    squares = dense.g[:, own] ** 2
    np.testing.assert_allclose(carriers, squares.sum(axis=0) ** 2 / (squares**2).sum(axis=0))


def test_it_names_no_sample_and_min_mac_hides_the_rarest_sites(cohort, summary):
    singleton = f"rs{np.flatnonzero(np.nansum(cohort.doses, axis=1) == 1)[-1]}\t".encode()
    content = b"".join(frames_of("a.qsum").values())
    assert singleton in content and not any(name.encode() in content for name in cohort.ids)
    Path("out.txt").write_bytes(singleton)
    for options in ("--min-mac 2", "--min-mac 2 --exclude out.txt", "--min-mac 2 --max-missing 0"):
        summarise("a", cohort, options=options)
        assert singleton not in b"".join(frames_of("a.qsum").values())


def test_format_1_still_opens():
    ok(f"meta {DATA}/summaries/v1.a.qsum {DATA}/summaries/v1.b.qsum {WINDOWS} --top 3 -o out")
    corrected = ["beta", "se", "p", "lead_p", "beta_burden", "se_burden", "p_heterogeneity"]  # of a binary trait
    for name, text in results("out").items():
        now, then = frame(text), frame(DATA / f"saved/v3-meta.{name}.tsv")
        for table in (now, then) if name in ("regions", "variants") else ():
            table.loc[table["trait"] == "case", table.columns.intersection(corrected)] = 0
        pd.testing.assert_frame_equal(now[then.columns], then, rtol=1e-5, atol=1e-9)


def test_any_changed_byte_cut_or_addition_is_an_error(summary):
    rng = np.random.default_rng(0)
    for at in [*range(22), *rng.integers(len(summary), size=60), *range(len(summary) - 18, len(summary))]:
        Path("bad.qsum").write_bytes(summary[:at] + bytes([summary[at] ^ 1 << rng.integers(8)]) + summary[at + 1 :])
        fails(f"{META} -o out", "bad.qsum", "damaged")
        Path("bad.qsum").write_bytes(summary[:at])
        fails(f"{META} -o out", "bad.qsum", "damaged")
    for data in (summary + summary, summary + b"\n"):
        Path("bad.qsum").write_bytes(data)
        fails(f"{META} -o out", "bad.qsum", "damaged")
    assert not list(Path().glob("out.*"))
    fails("meta a.vcf", "not a summary")
    fails("meta .", "not a file")
    fails("meta none.qsum", "none.qsum", "No such file")


def test_damage_with_right_checksums_gives_a_result_or_one_error(summary):
    rewritten(lambda header, frames: None)
    assert outcome(META) == outcome(META.replace("bad", "a"))

    @settings(max_examples=150)
    @given(randoms)
    def check(rng):
        def change(header, frames):
            offset = rng.choice(list(frames))
            content = bytearray(frames[offset])
            content[rng.integers(len(content))] = rng.choice([0, 1, 9, 10, 0x40, 0x7F, 0xC0, 0xFF])
            frames[offset] = damage(content, rng) if rng.random() < 0.2 else bytes(content)

        rewritten(change)
        outcome(META)

    check()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda header: header.update(band=10**12), "band"),
        (lambda header: header.update(study=5), "study"),
        (lambda header: header.pop("segments"), "segments"),
        (lambda header: header["segments"][0].update(first_pos=2**31 - 1), "out of order"),
        (lambda header: header["sample_sets"][0].update(n_samples=10**15), "n_samples"),
        (lambda header: header["sample_sets"][0].update(n_samples=3), "number of samples"),
        (lambda header: header["sample_sets"][0].update(index=2**60), "outside"),
        (lambda header: header["sample_sets"][0]["groups"][0].update(n_loadings=2000), "shorter"),
        (lambda header: header["sample_sets"][0]["groups"][0]["traits"][0].update(residual_sd=0), "residual_sd"),
        (lambda header: header["sample_sets"][0]["groups"][0]["traits"][0].update(name="z"), "twice"),
        (lambda header: header.update(more=[0] * (limits.SUMMARY_HEADER_BYTES // 2)), "over 16 MiB"),
    ],
)
def test_an_absurd_header_is_refused(summary, change, cause):
    rewritten(lambda header, frames: change(header))
    fails(META, "bad.qsum is damaged", cause)


def test_another_tools_settings_are_logged_as_stated(summary):
    def stating(**stated):
        rewritten(lambda header, frames: header.update(settings=stated))
        return ok(META).stderr

    log = stating(call_rate=0.9, max_maf="1%", condition=7, field="GT")
    assert "Its settings: --call-rate 0.9 --max-maf 1% --condition 7 --field GT\n" in log and "had --max-maf" not in log
    assert "had --max-maf 0.01" in stating(max_maf=0.01)
    assert "had --max-maf" not in stating()


def test_a_null_may_be_left_out_of_the_header(summary):
    def change(header, frames):
        for group in header["sample_sets"][0]["groups"]:
            del group["kinship_digest"], group["traits"][0]["heritability"]
        del header["sample_sets"][0]["groups"][0]["traits"][0]["n_cases"]

    rewritten(change)
    assert ok(META).stdout == ok(META.replace("bad", "a")).stdout


def test_a_frame_is_not_unpacked_beyond_the_limit(summary):
    rewritten(lambda header, frames: frames.update({12: bytes(limits.SUMMARY_FRAME_BYTES + 1)}))
    fails(META, "over 64 MiB")
    rewritten(lambda header, frames: None, compress=zstandard.ZstdCompressor(write_content_size=False).compress)
    fails(META, "gives no size")


def test_a_band_that_is_no_covariance_is_refused(summary):
    def change(header, frames):
        offset = np.frombuffer(frames[header["sample_sets"][0]["groups"][0]["index"]], "<i8")[2]
        frames[offset] = frames[offset][:-8] + struct.pack("<d", 1e4)

    rewritten(change)
    fails(f"{META} --threshold 5", "bad.qsum is damaged", "not a covariance")


def test_its_text_stays_text(summary):
    def change(header, frames):
        header["study"] = "=evil()\n\x1b[2J$\\frac$"
        header["sample_sets"][0]["groups"][0]["traits"][0]["name"] = "../=1+1\tx"
        header["segments"][0]["chrom"] = header["segments"][1]["chrom"] = "@chr\n"

    rewritten(change)
    log = ok(f"meta bad.qsum {WINDOWS} --top 1 --alpha 0.01 --plot -o deep/out").stderr
    assert "\x1b" not in log and "=evil()\\n\\x1b" in log
    regions = frame("deep/out.regions.tsv")
    assert set(regions["trait"]) == {"../=1+1\\tx", "z"} and set(regions["chrom"]) == {"'@chr\\n"}
    assert not list(Path().glob("*.png")) and list(Path("deep").glob("*.forest.png"))
