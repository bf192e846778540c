"""`analyze`, `analyze_model` and their result."""
