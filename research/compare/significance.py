"""`python -m sqda.compare.significance` runs the part `tests` of `sqda.compare.graphs`."""

from sqda.compare.graphs import main

if __name__ == "__main__":
    main(["tests"])
