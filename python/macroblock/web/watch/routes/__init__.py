"""Every route of the recorder's server. docs/api.md describes them."""

from macroblock.web.watch.routes import accounts, cameras, events, footage, page

ROUTES = [route for module in (page, accounts, cameras, footage, events) for route in module.routes]
