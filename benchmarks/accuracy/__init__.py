"""Whether `solve` is right when it says so, on equations whose values are known from elsewhere."""
