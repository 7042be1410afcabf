"""Refining the results of a time series with their neighbouring frames."""
