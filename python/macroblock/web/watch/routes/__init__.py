"""Every route of the recorder's server. docs/api.md describes them."""

from macroblock.web.watch.routes import accounts, cameras, events, footage, page, plan, session

ROUTES = [
    route
    for module in (page, session, cameras, footage, events, plan, accounts)
    for route in module.routes
]
