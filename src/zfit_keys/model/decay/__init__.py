"""The node of a decay time, and its parts."""
