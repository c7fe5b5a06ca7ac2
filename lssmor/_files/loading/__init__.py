"""From the matrices in some files to one system."""
