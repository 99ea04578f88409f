site_name: zfit-keys
site_description: Kernel density estimates as zfit PDFs
site_dir: build/site
theme:
  name: readthedocs
  highlightjs: false
exclude_docs: |
  *.py
  __pycache__/
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          # The source is read and never imported, so the manual builds without TensorFlow.
          paths: [src]
          options:
            allow_inspection: false
            extensions: [docs/examples_as_code.py]
            filters: ["!^_", "^__call__$"]
            heading_level: 3
            show_root_heading: true
            separate_signature: true
            line_length: 80
            members_order: source
            show_bases: false
            show_source: false
            docstring_section_style: list
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Introduction: index.md
  - Tutorial:
      - tutorial/first_fit.md
      - tutorial/d0_lifetime.md
      - tutorial/higgs.md
      - tutorial/diphoton.md
  - Guides to shapes:
      - guides/estimate.md
      - guides/multivariate.md
      - guides/regions.md
      - guides/reading.md
      - guides/saving.md
  - Guides to fits:
      - guides/pdfs.md
      - guides/fitting.md
      - guides/profiling.md
      - guides/variations.md
      - guides/results.md
      - guides/search.md
      - guides/smooth_background.md
      - guides/plots.md
      - guides/toys.md
      - guides/decays.md
      - guides/response.md
  - Guides to other analyses:
      - guides/confidence_levels.md
      - guides/discriminant.md
      - guides/cut.md
      - guides/posterior.md
  - Commands:
      - commands/shape.md
      - commands/fit.md
      - commands/search.md
      - commands/sin2beta.md
  - Methods and reference:
      - methods.md
      - performance.md
      - api.md
