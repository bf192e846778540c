"""Sorting, binning and sums over cells, in pure JAX. Start reading at `definitions.py`.

Each kernel has two forms. The data-parallel form is the definition and runs on accelerators. A
serial loop in `cpu/` gives the same result faster on a CPU. `ordering`, `binning`, `cell_sums` and
`half_sums` choose between the two, and are what other packages call.
"""
