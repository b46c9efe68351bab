"""The case study of Esteves et al.: the same as `mcastlab reproduce lsp`."""

import sys

from mcastlab.cli.main import main
from mcastlab.cli.output import warn

if __name__ == "__main__":
    if sys.argv[1:]:
        warn(f"{' '.join(sys.argv[1:])} is ignored; this runs mcastlab reproduce lsp")
    main(["reproduce", "lsp"])
