"""The one toy engine: drawing experiments, and running numbered tasks with workers and checkpoints."""
