"""One run of a user's simulator. A cluster's workers import this package, so it avoids JAX."""
