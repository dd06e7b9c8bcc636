"""What goes into the microcontroller?"""
