"""From run files to runs.nc, rates and tables."""
