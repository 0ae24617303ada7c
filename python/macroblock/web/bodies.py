"""Reads and validates a request's body, within limits of size and time."""

import asyncio
import json
from typing import Any, Self

from aiohttp import web
from pydantic import BaseModel, ConfigDict, ValidationError

from macroblock.errors import SettingError

MAX_JSON_BYTES = 64 * 1024
_TIMEOUT = 120


class Body(BaseModel):
    """The fields of a JSON body. A field's description completes "it must be ..."."""

    model_config = ConfigDict(extra="forbid", strict=True)

    @classmethod
    def of(cls, document: object) -> Self:
        """Raises SettingError for a wrong field, without repeating its value: it may be secret."""
        try:
            return cls.model_validate(document)
        except ValidationError as failure:
            error = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
        name = str(error["loc"][0])
        if field := cls.model_fields.get(name):
            raise SettingError(f"{name} must be {field.description}")
        known = ", ".join(cls.model_fields) or "none"
        raise SettingError(f"there is no field {name[:80]!r}; this route takes {known}")


async def read_body(request: web.Request, limit: int) -> bytes:
    body = bytearray()
    try:
        async with asyncio.timeout(_TIMEOUT):
            while max(len(body), request.content_length or 0) <= limit:
                if not (part := await request.content.readany()):
                    return bytes(body)
                body += part
    except TimeoutError:
        raise web.HTTPRequestTimeout(text=f"the body took over {_TIMEOUT} seconds") from None
    except web.RequestPayloadError:
        raise SettingError("the body is cut short or wrongly encoded") from None
    raise web.HTTPRequestEntityTooLarge(
        limit, len(body), text=f"the body must be at most {limit:,} bytes"
    )


async def read_object(request: web.Request) -> dict[str, Any]:
    """Reads a JSON object. An empty body counts as an empty object."""
    body = await read_body(request, MAX_JSON_BYTES)
    try:
        document = json.loads(body or b"{}")
        json.dumps(document, ensure_ascii=False).encode()  # refuses half a surrogate pair
    except (ValueError, RecursionError):
        document = None
    if not isinstance(document, dict):
        raise SettingError("the request must be a JSON object")
    return document
