"""Saved fits: their folder, their JSON, and the migrations from earlier formats."""
