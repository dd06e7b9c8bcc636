"""Logs, curves and designs: reading them from files, and writing them."""
