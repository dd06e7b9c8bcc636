"""Which thresholds are best, and safe?"""
