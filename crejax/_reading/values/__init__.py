"""What cells hold: numbers, dates or labels."""
