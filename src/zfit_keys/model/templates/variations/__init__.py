"""Systematic variations of a template: their ratios to the nominal sample, and how they act in a fit."""
