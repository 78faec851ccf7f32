"""One plan of a case as tables, figures and sentences, for its own page and for a study's."""
