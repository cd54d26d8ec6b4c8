"""The stages of `sqda.data.tables`, from a file's bytes to its numbers."""
