"""Runs from files to files, as the command and the widgets' Folder button do them."""
