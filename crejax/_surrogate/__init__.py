"""The one model that is fitted to a table of runs, with its jumps and its failed runs."""
