"""The HTML report of a finished record."""
