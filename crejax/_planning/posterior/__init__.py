"""What a few runs say about a model, and how unsure that leaves it. It is fitted anew often."""
