site_name: rareq
theme: readthedocs
nav:
  - Tutorials:
      - First estimate: index.md
      - Sizing a buffer: buffer-size.md
      - Writing a plugin: plugins.md
  - Guides:
      - Choosing a method: methods.md
      - Splitting and chains: splitting.md
      - Slow-down networks: slowdown.md
      - Long runs: long-runs.md
  - Reference:
      - Model files: model-files.md
      - Commands and results: commands.md
      - Extension points: extending.md
      - API: api.md
  - Background:
      - Trust: trust.md
      - The method: method.md
      - Bursts: bursts.md
      - Architecture: architecture.md
      - Benchmarks: benchmarks.md
      - Sources: sources.md
markdown_extensions:
  - pymdownx.superfences
  - pymdownx.highlight
  - tables
validation:
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [framework, plugins]
          options:
            show_source: false
            show_root_heading: true
