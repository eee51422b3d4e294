"""Reports of a run, of a study, and of several side by side: a page, and its charts as figures."""
