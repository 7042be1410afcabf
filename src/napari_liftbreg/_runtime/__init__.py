"""Threads, lanes, compiling and its cache, progress and memory limits."""
