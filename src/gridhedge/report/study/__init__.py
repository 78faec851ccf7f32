"""A study's runs as tables, figures and a page."""
