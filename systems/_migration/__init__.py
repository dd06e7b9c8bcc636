"""Reads the simulation that an operating point held in pickles of format versions 1 and 2.

Those versions pickled the engine itself. Its classes now load as `StoredObject` (see blocks/_framework/pickles.py), and
these modules rebuild a system from their data. Nothing else in the package depends on the old formats.
"""
