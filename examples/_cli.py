"""The command line that the examples share."""

import argparse
import sys
from pathlib import Path


def arguments(description: str | None = None) -> argparse.Namespace:
    """``quick``, and ``output``: by default a PNG named after the script, in the current folder."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="use small sizes, done in seconds")
    parser.add_argument(
        "--output",
        type=Path,
        default=Path(Path(sys.argv[0]).stem + ".png"),
        metavar="PATH",
        help="where to write the figure (default: %(default)s)",
    )
    options = parser.parse_args()
    if not options.output.parent.is_dir():
        parser.error(f"the folder {options.output.parent} does not exist")
    return options
