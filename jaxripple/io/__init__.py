"""Configuration files and result folders. Their formats are described in docs/files.md."""
