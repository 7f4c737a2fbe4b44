site_name: sweep
site_description: Designed, replicated simulation experiments in Python
use_directory_urls: false # so that the built pages also open as files

theme:
  name: material
  font: false # the site loads nothing from other hosts
  icon:
    logo: material/cube-outline
  palette:
    primary: blue grey
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - search.highlight
extra_css: [style.css]

nav:
  - Start:
      - Overview: index.md
      - tutorial.md
      - upgrading.md
  - How to:
      - writing-a-model.md
      - recipes.md
      - programs.md
      - designs.md
      - running.md
      - precision.md
      - clusters.md
      - cubes.md
      - analysis.md
      - sensitivity.md
      - search.md
      - studies.md
  - Reference:
      - sweep-file.md
      - factors.md
      - outputs.md
      - files.md
      - audit.md
      - commands.md
      - api.md
      - architecture.md
      - bibliography.md
  - The models:
      - The shared economy: models/economy.md
      - regret: models/regret.md
      - trial_and_error: models/trial_and_error.md
      - euler: models/euler.md
      - evolution: models/evolution.md
      - gradient: models/gradient.md
      - race: models/race.md
      - life_cycle: models/life_cycle.md
      - krusell_smith: models/krusell_smith.md
      - Two searches: models/searches.md
      - replication.md
  - Measurements:
      - benchmarks.md
      - design-benchmarks.md
      - search-benchmarks.md
      - cube-benchmarks.md
      - coverage.md
      - fault-tests.md

exclude_docs: _tools/
hooks: [docs/_tools/hooks.py]
watch: [sweep]

validation: # `mkdocs build --strict` fails on any of these
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_section_style: list
            docstring_options:
              returns_multiple_items: false
              returns_named_value: false
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            separate_signature: true
            show_root_heading: true
            show_source: false
