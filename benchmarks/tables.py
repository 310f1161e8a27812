"""Markdown tables for the docs."""

import pandas as pd


def markdown(frame, style="{}"):
    def cell(value):
        return value if isinstance(value, str) else "" if pd.isna(value) else style.format(value)

    rows = [[frame.index.name or "", *map(str, frame.columns)], ["---"] * (1 + frame.shape[1])]
    rows += [[str(name), *map(cell, values)] for name, *values in frame.itertuples()]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows) + "\n"
