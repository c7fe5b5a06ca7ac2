"""The grammar of linear SPICE netlists."""
