"""Deals with the user's terminal: its encoding, a line of progress, and signals."""
