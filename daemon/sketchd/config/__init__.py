"""The YAML file: its types (`schema`), how it is read (`loader`), and what it implies (`rules`)."""
