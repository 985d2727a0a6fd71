"""The calls, under the specification's names. Each returns normally for success, or raises its error.

A parameter that ends in `_at` is an address. The place for a result is checked before anything is done.
"""
