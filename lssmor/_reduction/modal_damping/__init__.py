"""Modal damping, as one `Damping` that `reduce` hands to the core. No step imports it."""
