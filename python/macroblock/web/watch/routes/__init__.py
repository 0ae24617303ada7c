"""Every route of the recorder's server. docs/reference/http-api.md describes them."""

from macroblock.web.watch.routes import (
    accounts,
    arming,
    cameras,
    events,
    footage,
    links,
    live,
    page,
    search,
    storage,
)

ROUTES = [
    route
    for module in (page, accounts, cameras, footage, links, live, events, search, arming, storage)
    for route in module.routes
]
