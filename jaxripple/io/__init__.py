"""Result folders, sweep stores, configuration and text tables. Each module is imported by itself."""
