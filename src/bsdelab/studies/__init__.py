"""From a config to runs, rates, claims and an archive."""
