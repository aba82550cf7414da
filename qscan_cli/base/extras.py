"""Heavy libraries that only some inputs need."""

import importlib
import sys
from typing import Any

from qscan_cli.base.errors import QscanError

# pandas loads pyarrow wherever it is installed, and with it threads and 50 MB that only Parquet needs.
HIDDEN_UNTIL_NEEDED = "pyarrow"


def hide_unneeded() -> None:
    sys.modules.setdefault(HIDDEN_UNTIL_NEEDED, None)  # type: ignore[arg-type]


def require(module: str, extra: str, purpose: str) -> Any:
    if module.startswith(HIDDEN_UNTIL_NEEDED) and sys.modules.get(HIDDEN_UNTIL_NEEDED, True) is None:
        del sys.modules[HIDDEN_UNTIL_NEEDED]
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError:
        raise QscanError(
            f"{purpose} needs {module.partition('.')[0]}: in qscan's environment, run pip install 'qscan-cli[{extra}]'"
        ) from None
