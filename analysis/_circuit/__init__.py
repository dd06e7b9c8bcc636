"""What does the circuit do at a steady duty?"""
