"""The table of profile intervals on their own."""

import pandas as pd

from lrrbayes.report.numbers import digits_for, interval, number, percent
from lrrbayes.report.table import Table
from lrrbayes.results.profile import Profile

_NOTE = (
    "The values that the criterion does not reject once the other parameters are re-estimated. "
    "An end at a parameter's bound is open."
)


def profile_table(profile: Profile, level: float, warnings: bool) -> Table:
    """Estimates and profile intervals."""
    rows = {}
    for name, (estimate, lower, upper) in profile.to_frame(level).iterrows():
        digits = digits_for(estimate, [upper - lower])
        rows[name] = {
            "estimate": number(estimate, digits),
            f"profile {percent(level)}": interval(lower, upper, digits),
        }
    cells = pd.DataFrame.from_dict(rows, "index")
    return Table("Profile intervals", cells, [_NOTE], profile.warnings if warnings else [])
