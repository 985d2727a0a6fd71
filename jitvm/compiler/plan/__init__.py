"""Deciding what a region holds, from the program and its profile, before any of it is translated."""
