"""Reading users' files, and saving and exporting shapes."""
