"""The array type. Docstrings give shapes and element types."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]


def first_marked(marks: Array) -> int | None:
    return int(marks.argmax()) if marks.any() else None
