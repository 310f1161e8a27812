"""The public names of `estimators.disasters`."""

from lrrbayes.estimators.disasters.likelihood import PowerLawFit, fit_power_law
from lrrbayes.estimators.disasters.power_law import DoublePowerLaw
from lrrbayes.readers.disasters import Disasters, find_disasters

__all__ = ["Disasters", "DoublePowerLaw", "PowerLawFit", "find_disasters", "fit_power_law"]
