"""Declaring settings, and those that all modes share."""
