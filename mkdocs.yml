# `make docs` builds the site in build/site. docs/site/hooks.py adds the pages that are made by running code.
site_name: dffp-mpi
site_description: Monotone inclusions over networks, on MPI
site_dir: build/site
use_directory_urls: false  # so that the site also opens from a folder
hooks: [docs/site/hooks.py]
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
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true, inline_syntax: [dollar], block_syntax: [dollar]}
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}  # as on GitHub

validation:
  anchors: warn

# A page that is not listed here goes under "More".
nav:
  - Overview: index.md
  - Start:
      - maths.md
      - tutorial.md
      - own-problem.md
      - notebooks.md
      - peers.md
  - Problems:
      - cvxpy.md
      - learning.md
      - affine.md
      - vpp.md
      - opf.md
  - Examples:
      - gallery.md
      - svm.md
      - cournot.md
      - backbone.md
  - Runs:
      - running.md
      - results.md
      - verdicts.md
      - links.md
      - warm-starts.md
      - compare.md
      - cluster.md
      - checkpoints.md
  - Methods:
      - methods.md
      - auto.md
      - scaling.md
      - own-method.md
      - centralized.md
  - Reference:
      - python.md
      - operators.md
      - api.md
      - file-formats.md
      - tables.md
  - Evidence:
      - benchmarks.md
      - paper-study.md
      - architecture.md
