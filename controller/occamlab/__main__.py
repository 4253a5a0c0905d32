"""The command line, as ``python -m occamlab``."""

from occamlab.cli import main

if __name__ == "__main__":
    main()
