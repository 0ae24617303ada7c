"""The configuration file and its settings. docs/reference/configuration.md lists them."""
