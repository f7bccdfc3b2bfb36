# `make docs` builds the site in build/site. docs/site/hooks.py adds the pages that are made by running code.
site_name: dffp-mpi
site_description: Monotone inclusions over networks, on MPI
site_dir: build/site
use_directory_urls: false  # so that the site also opens from a folder
hooks: [docs/site/hooks.py, docs/site/data_tables.py]
exclude_docs: site/*.py
extra_css: [site/style.css]

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer, search.highlight]
  palette: {primary: blue grey, accent: deep orange}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            show_if_no_docstring: false
            separate_signature: true
            line_length: 90
            members_order: source
            docstring_section_style: list
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}

markdown_extensions:
  - tables
  - md_in_html
  - admonition
  - pymdownx.details
  - pymdownx.highlight: {pygments_lang_class: true}
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true, inline_syntax: [dollar], block_syntax: [dollar]}
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}  # as on GitHub

validation:
  anchors: warn
  omitted_files: warn

nav:
  - Overview: index.md
  - Guides:
      - guides/first-run.md
      - guides/own-model.md
      - guides/games.md
      - guides/control.md
      - guides/experiment.md
      - guides/cluster.md
      - A notebook: tutorial.md
      - gallery.md
  - Help:
      - help.md
      - glossary.md
  - Explanations:
      - explanations/auto.md
      - explanations/verdicts.md
  - Reference:
      - reference/commands.md
      - reference/running.md
      - reference/file-formats.md
      - reference/results.md
      - reference/api.md
      - Your own agents:
          - reference/agents.md
          - reference/operators.md
          - reference/cvxpy.md
          - reference/scaling.md
          - reference/solver.md
      - Built-in kinds:
          - reference/affine.md
          - reference/learning.md
          - reference/vpp.md
          - reference/opf.md
          - reference/program.md
      - Methods and experiments:
          - reference/methods.md
          - reference/centralized.md
          - reference/own-method.md
          - reference/sampling.md
          - reference/links.md
          - reference/compare.md
      - Clusters:
          - reference/ranks.md
          - reference/checkpoints.md
          - reference/private-data.md
  - Benchmarks:
      - benchmarks/index.md
      - benchmarks/peers.md
      - benchmarks/paper-study.md
  - Contributors:
      - contributors/architecture.md
      - contributors/extending.md
