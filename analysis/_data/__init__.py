"""What do a user's files and datasheets say?"""
