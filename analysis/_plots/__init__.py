"""Every figure. `style.py` and `text.py` hold what they share."""
