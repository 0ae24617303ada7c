name: Action

on:
  push:
    branches: [main]
  pull_request:
    paths: [action.yml, scripts/github_action.py]

permissions:
  contents: read

jobs:
  try:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v4
      - uses: ./
        with:
          command: verify
          arguments: --suite conformance/suite.json
      - id: bench
        uses: ./
        with:
          command: bench
          arguments: --task mpeg2 --frames 24 --repeats 1
      - uses: actions/upload-artifact@v4
        with:
          name: bench
          path: ${{ steps.bench.outputs.reports }}
