"""Drawing the events and the auxiliary measurements of a toy experiment."""
