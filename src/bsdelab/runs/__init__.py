"""Settings, `solve`, the experiments, and a run's dataset and file."""
