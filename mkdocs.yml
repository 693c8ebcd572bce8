# `make docs` builds the manual into site/. Paths in `nav` are the repository's: see manual/hooks.py.
site_name: usvnet
site_description: Find and measure the ultrasonic vocalizations of mice and rats
strict: true
hooks: [manual/hooks.py]
watch: [README.md, CHANGELOG.md, CONTRIBUTING.md, checkpoints, notebooks]
exclude_docs: pictures/
not_in_nav: |
  /LICENSE
  /CITATION.cff
  /configs/
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # Web fonts would be fetched from another host.
  logo: usvnet/web/static/icon.svg
  favicon: usvnet/web/static/icon.svg
  palette: {primary: white, accent: indigo}
  features: [content.code.copy, navigation.footer, navigation.tabs, navigation.top, search.highlight, toc.follow]
extra_css: [docs/assets/manual.css]
extra:
  generator: false
  polyfills: [docs/assets/iframe-worker.js]

plugins:
  - search
  - offline
  - mkdocstrings:
      enable_inventory: false
      handlers:
        python:
          paths: [.]
          options:
            extensions: [manual/docstrings.py]
            docstring_options: {returns_multiple_items: false, returns_named_value: false, warnings: false}
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false

markdown_extensions:
  - pymdownx.highlight: {pygments_lang_class: true}
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      # The anchors that a git host makes, so that one link serves both.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

nav:
  - Start:
      - Overview: README.md
      - docs/install.md
      - docs/getting-started.md
      - docs/terms.md
      - CHANGELOG.md
  - Tutorials:
      - docs/tutorials/pups-browser.md
      - docs/tutorials/pups-command.md
      - docs/tutorials/adult-mice.md
      - docs/tutorials/rats.md
      - docs/tutorials/deepsqueak.md
      - docs/web.md
      - docs/review.md
      - docs/report.md
  - Finding calls:
      - docs/detection.md
      - docs/detector-errors.md
      - docs/check.md
      - docs/traits.md
      - docs/recordings.md
      - docs/sorting.md
      - docs/annotations.md
      - docs/corrections.md
      - docs/scaling.md
      - docs/training.md
  - Statistics:
      - docs/choosing-statistics.md
      - docs/study.md
      - docs/models.md
      - docs/statistics.md
      - docs/linking.md
      - docs/events.md
      - docs/roles.md
  - Types, callers, video:
      - docs/types.md
      - docs/sequences.md
      - docs/repertoires.md
      - docs/embeddings.md
      - docs/callers.md
      - docs/localisation.md
      - docs/behaviour.md
      - docs/poses.md
      - docs/keypoints.md
      - docs/tracking.md
  - Notebooks:
      - notebooks/tour.ipynb
      - notebooks/study.ipynb
      - notebooks/embeddings.ipynb
      - notebooks/training.ipynb
      - notebooks/tensors.ipynb
  - Reference:
      - docs/reference/commands.md
      - docs/reference/columns.md
      - docs/reference/settings.md
      - docs/reference/python.md
      - docs/run-folder.md
      - docs/arrays.md
  - About:
      - docs/papers.md
      - docs/references.md
      - docs/benchmarks.md
      - Model cards:
          - checkpoints/detector.md
          - checkpoints/noise.md
          - checkpoints/embedding.md
          - checkpoints/keypoints.md
      - CONTRIBUTING.md
      - docs/architecture.md
