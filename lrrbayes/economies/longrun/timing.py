"""Where the manual's examples import `Timing` from."""

from lrrbayes.economies.affine.timing import Timing

__all__ = ["Timing"]
