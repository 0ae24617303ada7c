"""The configuration file and its settings. docs/recorder.md says what each setting does."""
