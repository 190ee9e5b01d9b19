"""The one final check, for every method: is the claimed point really a local minimum?"""
