"""The configuration file and its settings. docs/guide/recorder.md says what each setting does."""
