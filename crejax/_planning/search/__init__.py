"""Finding the best plan for a goal and its costs."""
