"""The public names of `estimators.disasters`."""

from lrrbayes.estimators.disasters.detection import Disasters, find_disasters
from lrrbayes.estimators.disasters.likelihood import PowerLawFit, fit_power_law
from lrrbayes.estimators.disasters.power_law import DoublePowerLaw

__all__ = ["Disasters", "DoublePowerLaw", "PowerLawFit", "find_disasters", "fit_power_law"]
