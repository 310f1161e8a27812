"""From a file's bytes to named columns of cells, numbers and dates, whatever the table holds."""
