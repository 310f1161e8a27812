"""The table that estimators take: its conventions, its checks and the bundled tables."""
