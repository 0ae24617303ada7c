# The recorder. docs/guide/deploying.md says how to run it.

FROM rust:1-slim-bookworm AS build
RUN apt-get update && apt-get install --yes --no-install-recommends python3-venv
RUN python3 -m venv /opt/build
COPY . /source
RUN /opt/build/bin/pip wheel --no-deps --wheel-dir /wheels /source

FROM python:3.13-slim-bookworm
# EXTRAS='[labels]' lets the recorder say what moved.
ARG EXTRAS=""
RUN --mount=from=build,source=/wheels,target=/wheels \
    pip install --no-cache-dir "$(echo /wheels/*.whl)$EXTRAS"
RUN useradd --uid 1000 --home-dir /data recorder && install -d -o recorder /data
COPY scripts/start_recorder /usr/local/bin/

USER 1000
WORKDIR /data
VOLUME /data
EXPOSE 8080 8554
ENTRYPOINT ["start_recorder"]
