"""What follows a fit: intervals, scans, significances, limits and sWeights."""
