"""Datasheet figures of PTC fuses; see README.md."""
