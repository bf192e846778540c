"""The CRE, its indices and the measures that it is compared with, in pure JAX."""
