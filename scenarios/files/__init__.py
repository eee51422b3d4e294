"""Reading text, YAML and workbooks."""
