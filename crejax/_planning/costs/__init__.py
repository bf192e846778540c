"""What tightening an input costs: cost curves, grades and price lists."""
