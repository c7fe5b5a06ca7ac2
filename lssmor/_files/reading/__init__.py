"""What all readers share: opening files and archives, decoding text, and tables of numbers."""
