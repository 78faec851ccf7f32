"""Judge a plan: on other scenarios, and against plans that lack something."""
