"""The BIER and light-tree paper: the same as `mcastlab reproduce bier`."""

import sys

from mcastlab.cli.main import main
from mcastlab.cli.output import warn

if __name__ == "__main__":
    if sys.argv[1:]:
        warn(f"{' '.join(sys.argv[1:])} is ignored; this runs mcastlab reproduce bier")
    main(["reproduce", "bier"])
