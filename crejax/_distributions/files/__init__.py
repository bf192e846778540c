"""Readers of input distributions: crejax's TOML file, and SALib's files and problems."""
