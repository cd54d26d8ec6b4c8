"""The loops that numba compiles, and its settings. Import them where they are used."""
