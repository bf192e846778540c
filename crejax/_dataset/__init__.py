"""The usable rows of a table, with their clusters and design, and the checks on them."""
