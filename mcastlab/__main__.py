"""`python -m mcastlab`."""

from mcastlab.cli.main import main

main()
