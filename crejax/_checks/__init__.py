"""What is odd about a table: one file for each kind of finding."""
