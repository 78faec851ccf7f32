"""A benchmark's page, LaTeX tables and figures."""
