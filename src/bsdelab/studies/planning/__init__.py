"""From a config to series and jobs. Imports no numpy."""
