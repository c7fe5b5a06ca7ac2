"""Meshes and input decks: their cards, elements, sets and supports."""
