"""Templates that move inside the likelihood, as far as their own samples allow."""
