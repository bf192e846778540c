"""A file or a data frame as it was saved, turned into named and typed columns."""
