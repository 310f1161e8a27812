"""The estimators that ship, each a function from a table and options to a `Problem`."""
