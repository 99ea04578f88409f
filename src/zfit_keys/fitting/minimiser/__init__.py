"""Finding a minimum inside limits, and the covariance there. Nothing here knows of zfit."""
