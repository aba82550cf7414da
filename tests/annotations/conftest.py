from unittest import mock

import pytest


@pytest.fixture
def streamed():
    """A table of 900 bytes is then long."""
    with (
        mock.patch("qscan_cli.annotations.sources.SHORT_TABLE_BYTES", 900),
        mock.patch("qscan_cli.annotations.tables.PIECE_BYTES", 257),
    ):
        yield
