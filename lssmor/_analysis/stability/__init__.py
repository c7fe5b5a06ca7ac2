"""Poles, stability and passivity."""
