"""What happens over many runs?"""
