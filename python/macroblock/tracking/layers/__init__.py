"""The default tracking method, which treats each object and its background as layers."""
