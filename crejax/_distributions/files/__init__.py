"""Reading and writing files of input distributions."""
