"""Reads users' measured channels and traffic, as people save them."""
