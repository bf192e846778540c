"""`python -m crejax`."""

from crejax._cli.app import main

main()
