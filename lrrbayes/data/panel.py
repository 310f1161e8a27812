"""An import path of `read_panel` that programs use."""

from lrrbayes.readers.panel import read_panel

__all__ = ["read_panel"]
