"""The estimate of p(reconstructed | true): a position and a width, and the shape of what they leave."""
