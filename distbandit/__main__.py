"""`python -m distbandit`."""

from distbandit.cli import main

main()
