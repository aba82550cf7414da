"""A Parquet table, as the rows of text that the other tables become."""

import io
from typing import Any

from qscan_cli.base import limits
from qscan_cli.base.errors import NoRows, QscanError
from qscan_cli.base.extras import require
from qscan_cli.cohort.layout import ROW_NAMES, Layout, check_names

MAGIC = b"PAR1"
ROWS_AT_A_TIME = 4096


def parquet_layout(name: str, data: bytes) -> Layout:
    parquet, arrow = require("pyarrow.parquet", "parquet", f"reading {name}"), require("pyarrow", "parquet", name)
    rows, size = list[str](), 0
    try:
        file = parquet.ParquetFile(io.BytesIO(data), page_checksum_verification=True, pre_buffer=False)
        _check_size(name, file.metadata)
        names = [ROW_NAMES if each == "__index_level_0__" else each.strip() for each in file.schema_arrow.names]
        for batch in file.iter_batches(ROWS_AT_A_TIME, use_threads=False):
            new = ["\t".join(cells) for cells in zip(*(_cells(arrow, each) for each in batch.columns), strict=True)]
            rows += new
            if (size := size + sum(map(len, new))) > limits.TABLE_BYTES:
                raise _too_large(name)
    except (arrow.ArrowException, OSError, ValueError) as error:
        raise QscanError(f"{name} is cut short or is not a readable Parquet file ({error}); copy it again") from None
    if not rows:
        raise NoRows(f"{name} has no rows of data")
    check_names(name, names, rows)
    return Layout(names, "\t", rows, list(range(1, len(rows) + 1)), row_word="row")


def _check_size(name: str, metadata: Any) -> None:
    if metadata.num_rows > limits.TABLE_ROWS:
        raise QscanError(f"{name} is over the limit of {limits.TABLE_ROWS:,} rows")
    if metadata.num_columns > limits.TABLE_COLUMNS:
        raise QscanError(f"{name} has {metadata.num_columns:,} columns; the limit is {limits.TABLE_COLUMNS:,}")
    unpacked = sum(metadata.row_group(k).total_byte_size for k in range(metadata.num_row_groups))
    if max(unpacked, metadata.num_rows * metadata.num_columns) > limits.TABLE_BYTES:
        raise _too_large(name)


def _too_large(name: str) -> QscanError:
    return QscanError(
        f"{name} unpacks to over the limit of {limits.TABLE_BYTES >> 20} MiB: keep only the columns in use"
    )


def _cells(arrow: Any, column: Any) -> list[str]:
    """A list or the like has no text, so it becomes a cell that is refused if its column is used."""
    if arrow.types.is_nested(column.type):
        return ["1 nested value"] * len(column)
    if arrow.types.is_floating(column.type):  # whole numbers may be IDs, which arrow would write with an exponent
        return [_float_text(value) for value in column.to_pylist()]
    return [
        " ".join(text.splitlines()).replace("\t", " ") if text else "" for text in column.cast("string").to_pylist()
    ]


def _float_text(value: float | None) -> str:
    if value is None:
        return ""
    return str(int(value)) if value.is_integer() and abs(value) < 2**53 else repr(value)
