"""What the recorder offers to other programs. docs/integrations.md is the manual."""

from macroblock.recorder.integrations.hub import Integrations

__all__ = ["Integrations"]
