"""The supplement: one zipped BagIt bag that holds a config's results, and the means to check it."""
