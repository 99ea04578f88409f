"""The parts of a decay-time PDF."""
