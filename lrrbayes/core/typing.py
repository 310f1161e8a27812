"""Type aliases used throughout the package."""

from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

# Real, or complex while a derivative is taken by the complex step.
Array = NDArray[Any]
# Called with a stage's name, the units done and the units in all.
Progress = Callable[[str, int, int], None]
