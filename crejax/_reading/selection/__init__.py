"""Which columns are the inputs, and which the outputs."""
