"""Sizes beyond which input is refused. docs/inputs.md lists them."""

SAMPLES = 2_000_000
WINDOW_VARIANTS = 5_000
REPLICATES = 1_000_000
TRAITS = 10_000
COVARIATES = 1_000
ANNOTATIONS = 50
TOP = 10_000
CHUNK_COUNT = 100_000_000  # N of --chunk K/N
CHUNKS = 100_000  # N of --chunks N, which runs them all
THREADS = 1_024
POSITION = 2**31 - 1
ALT_ALLELES = 1_000
FORMAT_FIELDS = 100
RECORD_BYTES = 256 << 20
HEADER_BYTES = 256 << 20
TABLE_BYTES = 1 << 30
TABLE_LINE_BYTES = 16 << 20
TABLE_ROWS = 5_000_000
TABLE_COLUMNS = 100_000
CALL_QUALITY = 1_000_000  # --min-gq and --min-dp
SIGNIFICANT_VARIANTS = 250_000  # of one trait: the default of --max-significant
DEFAULT_REACH = 3_000_000  # bases
STEPWISE_VARIANTS = 10_000
DEFAULT_KINSHIP_CUTOFF = 0.022  # halfway, on a log scale, between the fourth and the fifth degree
FAMILY_SAMPLES = 5_000
RELATED_PAIRS = 30_000_000
