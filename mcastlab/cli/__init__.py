"""The `mcastlab` command."""
