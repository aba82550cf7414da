"""How many candidate windows a scan or a merge may keep, so that its memory stays bounded."""

from dataclasses import dataclass

from qscan_cli.base import limits
from qscan_cli.base.errors import QscanError
from qscan_cli.base.settings import Settings
from qscan_cli.scan.result import TestResult

LIKELY_CAUSE = "look for confounding (ancestry, batches, relatives), or raise --threshold or lower --top"
VARIANTS_FOR_A_TOP_REGION = 4  # times Lmax


@dataclass
class Allowance:
    most_bytes: int
    most_variants: int = limits.SIGNIFICANT_VARIANTS  # of each trait and test: --max-significant
    _bytes: int = 0

    def spend(self, trait: str, tested: TestResult, bytes_before: int, settings: Settings) -> None:
        """After a test's candidates have changed."""
        self._bytes += tested.candidate_bytes - bytes_before
        self.check_fits(trait, 0)
        for_top = max(1, settings.top) * VARIANTS_FOR_A_TOP_REGION * (tested.test.lmax + tested.test.flank)
        if sum(len(each.variants) for each in tested.candidates) > self.most_variants + for_top:
            raise QscanError(
                f"over {self.most_variants:,} variants lie in windows that pass the threshold for {trait}, which is "
                f"the limit: {LIKELY_CAUSE}. If they are true, raise --max-significant"
            )

    def check_fits(self, name: str, more_bytes: int) -> None:
        if self._bytes + more_bytes > self.most_bytes:
            raise QscanError(
                f"so much of the genome passes the threshold for {name} that its regions do not fit in memory: "
                f"{LIKELY_CAUSE}. If they are true, ask for more memory"
            )
