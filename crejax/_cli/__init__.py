"""The command line: flags in; tables, JSON and exit codes out."""
