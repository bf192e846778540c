"""Text, plots and pages of a finished record."""
