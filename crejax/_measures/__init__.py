"""CRE, its indices and the measures it is compared with. Pure."""
