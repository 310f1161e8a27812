"""An import path of `build_data` that programs use."""

from lrrbayes.readers.build import build_data

__all__ = ["build_data"]
