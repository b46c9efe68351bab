"""The paper on light-forests: the same as `mcastlab reproduce forest`."""

import sys

from mcastlab.cli.main import main
from mcastlab.cli.output import warn

if __name__ == "__main__":
    if sys.argv[1:]:
        warn(f"{' '.join(sys.argv[1:])} is ignored; this runs mcastlab reproduce forest")
    main(["reproduce", "forest"])
