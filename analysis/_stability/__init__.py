"""Where does the loop rest, and how does it move about there?"""
