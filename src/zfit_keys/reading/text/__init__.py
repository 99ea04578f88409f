"""Tables as people type them, in text files and in sheets."""
