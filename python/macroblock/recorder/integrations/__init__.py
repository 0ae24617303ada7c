"""What the recorder offers to other programs. docs/guide/integrations.md is the manual."""
