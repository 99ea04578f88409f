"""The events of a channel, and the summaries that stand in for them."""
