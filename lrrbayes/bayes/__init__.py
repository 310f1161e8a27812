"""The quasi-posterior of any problem. PyMC loads only in `model`, `nuts` and `compat`."""
