"""Bansal and Yaron's (2004) long-run risk economy."""
