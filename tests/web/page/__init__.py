"""The recorder's page, in Chromium. Being a package lets its modules share one recorder."""
