"""What the recorder offers to other programs. docs/integrations.md is the manual."""
