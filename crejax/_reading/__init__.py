"""Reading a file, a data frame or arrays into named, typed columns."""
