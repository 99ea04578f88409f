"""From a likelihood and a start to a minimum and its covariance. Nothing here knows of zfit."""
