"""Meshes and input decks, and what they say about the rows of an export."""
