"""The names of a table's series, and of the conventions that it can follow."""

RATES = ("g", "gd", "rm", "rf")
SERIES = (*RATES, "zm")
PD_BASES = ("annual", "period")
DIVIDEND_BASES = ("flow", "trailing")
EX_ANTE = "ex-ante"
REALISED = "realised"
RISK_FREE_RATES = (EX_ANTE, REALISED)
# What reading a table does about empty cells and absent periods.
REFUSE = "refuse"
KEEP = "keep"
MISSING = (REFUSE, KEEP)
# The conventions that a saved table always states.
SETTINGS = ("frequency", "pd_basis", "dividends")
