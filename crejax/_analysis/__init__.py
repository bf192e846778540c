"""The functions and results for people: names, checks, warnings and saved files."""
