"""Generated footage, for trying the product without a download."""
