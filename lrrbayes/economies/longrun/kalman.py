"""Where the manual's examples import `kalman_step` from."""

from lrrbayes.estimators.two_step.kalman import kalman_step

__all__ = ["kalman_step"]
