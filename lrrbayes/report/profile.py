"""The table of profile intervals on their own."""

import pandas as pd

from lrrbayes.report.numbers import digits_for, interval, number, percent
from lrrbayes.report.table import Table, with_digits
from lrrbayes.results.profile import Profile

_NOTE = (
    "The values that the criterion does not reject once the other parameters are re-estimated. "
    "An end at a parameter's bound is open."
)


@with_digits
def profile_table(
    profile: Profile, level: float, *, warnings: bool, digits: int | None = None
) -> Table:
    """Estimates and profile intervals."""
    rows = {}
    for name, (estimate, lower, upper) in profile.to_frame(level).iterrows():
        shown = digits_for(estimate, [upper - lower], digits)
        rows[name] = {
            "estimate": number(estimate, shown),
            f"profile {percent(level)}": interval(lower, upper, shown),
        }
    cells = pd.DataFrame.from_dict(rows, "index")
    said = profile.warnings if warnings else []
    return Table("Profile intervals", cells, [_NOTE], said, _notation=profile._notation)
