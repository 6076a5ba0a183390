site_name: rareq
theme: readthedocs
exclude_docs: draw.py
nav:
  - Contents: index.md
  - Tutorials:
      - A first estimate: tutorials/first-estimate.md
      - Sizing servers: tutorials/servers.md
      - Sizing a buffer: tutorials/buffer-size.md
      - A model of your own: tutorials/own-model.md
      - A plugin: tutorials/plugin.md
  - Guides:
      - A call centre: guides/call-centre.md
      - A web tier: guides/web-tier.md
      - A switch's buffer: guides/switch.md
      - Heavy tails and stalls: guides/heavy-tails.md
      - Choosing a method: guides/methods.md
      - Splitting: guides/splitting.md
      - Long runs: guides/long-runs.md
      - Extending rareq: guides/extending.md
      - A method that tunes itself: guides/adaptive-methods.md
      - A new behaviour for a queue: guides/queue-parts.md
      - A format of your own: guides/log-formats.md
      - Slow-down networks: guides/slowdown.md
      - Small-noise chains: guides/chains.md
  - Reference:
      - Glossary: reference/glossary.md
      - Model files: reference/model-files.md
      - Systems: reference/systems.md
      - Time: reference/time.md
      - Reading logs: reference/traces.md
      - Commands and results: reference/commands.md
      - Methods: reference/methods.md
      - Extension points: reference/extension-points.md
      - Compiled Python: reference/compiled-python.md
      - API: reference/api.md
  - Background:
      - Simulating rare events: background/rare-events.md
      - Trust: background/trust.md
      - The margin on a size: background/margins.md
      - The tail mixture: background/tail-mixture.md
      - Bursts: background/bursts.md
      - Paired logs: background/paired-logs.md
      - Networks: background/networks.md
      - How systems are estimated: background/systems.md
      - Horizons and rounds: background/time.md
      - Guided splitting: background/guided-splitting.md
      - Time scales far apart: background/time-scales.md
      - Architecture: background/architecture.md
      - Runs side by side: background/lanes.md
      - Benchmarks: background/benchmarks.md
      - The papers: background/papers.md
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
