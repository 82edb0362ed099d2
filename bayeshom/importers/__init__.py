"""New model folders: a copy of a model, or one made from a user's own files.

Each importer fills a folder and returns notes on what it assumed.
"""
