# The manual as a site: `make docs` writes it to out/site.
site_name: lrrbayes
site_dir: out/site
strict: true
use_directory_urls: false  # So that the pages open from a folder, without a server.

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]
extra_css: [site/manual.css]
exclude_docs: |
  site/*.py
  __pycache__/
hooks: [docs/site/repository.py, docs/site/equations.py]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - admonition
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: google
            docstring_options: {warn_missing_types: false, returns_multiple_items: false}
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_root_full_path: false
            show_root_heading: true
            show_source: false

not_in_nav: |
  benchmarks/results/*.md

nav:
  - Home: README.md
  - Start:
      - tutorial.md
      - data.md
      - Study files: models/README.md
      - Notebooks: notebooks/
  - The method:
      - notation.md
      - economies.md
      - long-run-risk.md
      - moments.md
      - classical.md
      - posterior.md
  - Does it hold?:
      - robustness.md
      - feedback.md
      - likelihood.md
      - rivals.md
      - implications.md
      - race.md
  - Further tools:
      - build-data.md
      - sampling.md
      - portfolios.md
      - global-solution.md
      - replication.md
  - Your own:
      - own-economy.md
      - own-model.md
  - Other models:
      - observable-sdf.md
      - disasters.md
      - sieve.md
  - Validation:
      - accuracy.md
      - constants.md
      - papers.md
      - speed.md
      - Full tables: benchmarks/results/README.md
  - Reference:
      - api.md
      - reference.md
      - sources.md
      - CHANGELOG.md
  - Development:
      - CONTRIBUTING.md
      - architecture.md
