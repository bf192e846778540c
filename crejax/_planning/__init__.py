"""`plan` and `what_if`: costs, goals, the search and its verification."""
