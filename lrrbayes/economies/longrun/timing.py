"""Where the manual's examples import `Timing` from."""

from lrrbayes.data.observables import Timing

__all__ = ["Timing"]
