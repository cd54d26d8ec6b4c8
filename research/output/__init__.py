"""The terminal, and files written whole or not at all."""
