"""How often the data checks accuse a clean table: simulated ones, and spans of the bundled ones.

Run `python benchmarks/false_alarms.py`; it takes about two minutes. Warnings that a sample is short
or has extreme values are true of these tables, and are not counted.
"""

from collections import Counter
from itertools import product

from tables import recorded

import lrrbayes as lb

ECONOMIES = ("bansal-yaron", "bansal-kiku-yaron", "valuation-risk", "valuation-risk-original")
PER_YEAR = {"monthly": 12, "quarterly": 4, "annual": 1}
YEARS = (10, 25, 50, 90, 300)
# The thresholds were chosen on tables with seeds below this.
FIRST_SEED = 10_000


def simulated():
    designs = product(
        ECONOMIES, PER_YEAR, ("annual", "period"), ("flow", "trailing"), YEARS, range(3)
    )
    for seed, (economy, frequency, pd_basis, dividends, years, _) in enumerate(designs, FIRST_SEED):
        conventions = {"frequency": frequency, "pd_basis": pd_basis, "dividends": dividends}
        yield lb.simulate(years * PER_YEAR[frequency], economy=economy, seed=seed, **conventions)


def bundled():
    tables = ((lb.datasets.us_quarterly, 1947), (lb.datasets.us_annual, 1931))
    for (table, first), years, rate in product(tables, (10, 20, 40, 70), ("ex-ante", "realised")):
        for start in range(first, 2023 - years, 2):
            yield table(start, start + years - 1, risk_free=rate)


def alarms(data, frame):
    conventions = {
        "frequency": data.frequency,
        "pd_basis": data.pd_basis,
        "dividends": data.dividends,
    }
    try:
        warnings = lb.read_data(frame, **conventions).warnings
    except lb.DataError:
        return ["refused"]
    return [f"{w.code} {w.column}" for w in warnings if w.code not in ("short", "extreme")]


def report(label, found):
    kinds = Counter(alarm for table in found for alarm in table)
    print(f"{label}: {sum(map(bool, found))} of {len(found)} tables {dict(kinds)}")


def main():
    for label, tables in (("simulated", list(simulated())), ("bundled", list(bundled()))):
        report(label, [alarms(data, data.frame) for data in tables])
        report(f"{label}, to four decimals", [alarms(data, data.frame.round(4)) for data in tables])


if __name__ == "__main__":
    with recorded():
        main()
