# `make docs` runs the examples, puts the pages with their outputs in build/manual, and builds this.
site_name: eivjax
site_description: Bayesian regression on data with error bars
docs_dir: build/manual
use_directory_urls: false
hooks: [manual/hooks.py]
extra_css: [site.css]

theme:
  name: material
  font: false  # The theme's own would come from the network.
  palette: { primary: blue grey }
  features: [content.code.copy, navigation.footer, navigation.tabs]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - tables
  - toc:
      permalink: true
      toc_depth: 3
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }
  - pymdownx.arithmatex: { generic: true, inline_syntax: [dollar], block_syntax: [dollar] }
  - pymdownx.highlight: { pygments_lang_class: true }
  - pymdownx.superfences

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
              warn_missing_types: false
              warn_unknown_params: false  # One entry may describe several arguments.
            extensions: [manual/docstrings.py]
            filters: ["!^_"]
            heading_level: 2
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Start:
      - Overview: README.md
      - Tutorial: docs/tutorial.md
      - Choosing a model: docs/choosing.md
  - Guides:
      - Your table:
          - Reading tables: docs/tables.md
          - Relative and shared errors: docs/errors.md
          - Groups: docs/groups.md
          - Limits, outliers and gaps: docs/real-data.md
          - Options together: docs/combining.md
      - Models:
          - Lines, planes and priors: docs/models.md
          - Curves: docs/curves.md
          - York and Deming fits: docs/line.md
          - Changepoints: docs/changepoint.md
          - Kernel regression: docs/rvm.md
          - Your own sampler: docs/own-sampler.md
      - Trusting a fit:
          - Convergence and burn-in: docs/sampling.md
          - The verdict: docs/verdict.md
          - Checks and comparison: docs/checks.md
          - Sensitivities: docs/sensitivities.md
      - Using a fit:
          - Prediction: docs/prediction.md
          - Reports and figures: docs/reports.md
          - Saved fits: docs/saving.md
          - Batches: docs/batches.md
  - Notebooks:
      - notebooks/batches.md
      - notebooks/robustness.md
      - notebooks/burn_in.md
      - notebooks/curves.md
      - notebooks/other_models.md
  - Reference:
      - Python: docs/api/README.md
      - Tables and models: docs/api/models.md
      - Fitting: docs/api/fitting.md
      - Checks and sensitivities: docs/api/trust.md
      - Prediction and output: docs/api/output.md
      - Figures: docs/api/plot.md
      - Diagnostics and variates: docs/api/tools.md
      - Command line: docs/command-line.md
  - Background:
      - Methods: docs/methods.md
      - Glossary: docs/glossary.md
      - Bibliography: docs/bibliography.md
      - The five papers: docs/papers.md
      - Benchmarks: docs/benchmarks.md
  - Develop:
      - Contributing: CONTRIBUTING.md
      - Architecture: docs/architecture.md
