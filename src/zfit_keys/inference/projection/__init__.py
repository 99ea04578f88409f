"""A fitted model beside its events: contents of bins, curves, and the goodness of the fit."""
