"""What reducing uncertainty costs, and the best way to spend a budget."""
