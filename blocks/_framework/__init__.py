"""How an element is declared, checked, and made into a python-control system."""
