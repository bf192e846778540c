"""The plain JSON that results are saved as and drawn from."""
