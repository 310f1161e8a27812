"""Power utility with rare disasters (Grammig and Sönksen 2014).

Equation numbers in this package are the paper's.
"""

from lrrbayes.economies.disasters.detection import Disasters, find_disasters
from lrrbayes.economies.disasters.likelihood import PowerLawFit, fit_power_law
from lrrbayes.economies.disasters.power_law import DoublePowerLaw

__all__ = ["Disasters", "DoublePowerLaw", "PowerLawFit", "find_disasters", "fit_power_law"]
