"""Configuration files, tables, recordings and result folders. docs/files.md describes their formats."""
