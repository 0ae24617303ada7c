site_name: macroblock
site_description: Fast, bit-exact video codecs, and motion analysis from the compressed stream
site_dir: target/site
strict: true

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # The site then needs no other host.
  icon:
    logo: material/view-grid
  features: [content.code.copy, navigation.footer, navigation.sections, navigation.tabs]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
      primary: blue grey
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      primary: blue grey

extra_css: [site.css]

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 4

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            # Reading the source needs no build of the extension module.
            allow_inspection: false
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

nav:
  - Guide:
      - index.md
      - guide/install.md
      - Tutorials:
          - guide/tutorials/set-up-cameras.md
          - guide/tutorials/search-old-footage.md
          - guide/tutorials/vectors-in-numpy.md
          - guide/tutorials/validate-streams.md
          - guide/tutorials/gate-an-encoder.md
      - Cameras:
          - guide/recorder.md
          - guide/watching.md
          - guide/search.md
          - guide/integrations.md
          - guide/cameras.md
          - guide/deploying.md
      - Analysis:
          - guide/reading.md
          - guide/random-access.md
          - guide/detection.md
          - guide/labels.md
          - guide/tracking.md
          - guide/motion.md
      - Encoding and sending:
          - guide/transcoding.md
          - guide/mpeg2-encoder.md
          - guide/h264-encoder.md
          - guide/rtp.md
      - Testing video:
          - guide/verifying.md
          - guide/suites.md
          - guide/comparing.md
          - guide/benchmarking.md
          - guide/github-actions.md
  - Reference:
      - reference/commands.md
      - reference/python.md
      - reference/frames-and-maps.md
      - reference/configuration.md
      - reference/http-api.md
      - reference/formats.md
      - reference/conversions.md
      - reference/mpeg2-rules.md
      - reference/h264-rules.md
      - reference/common-rules.md
      - reference/figures.md
      - reference/tested.md
      - reference/limits.md
  - Design:
      - design/architecture.md
      - design/methods.md
      - design/mpeg2-decoder.md
      - design/h264-decoder.md
      - design/encoders.md
      - design/conformance-suite.md
      - design/motion.md
      - design/detection.md
      - design/detection-pipeline.md
      - design/tracking.md
      - design/benchmarking.md
      - design/rtp.md
      - design/storage.md
