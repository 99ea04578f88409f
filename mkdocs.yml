site_name: zfit-keys
site_description: Kernel density estimates as zfit PDFs
site_dir: build/site
theme:
  name: readthedocs
  highlightjs: false
exclude_docs: |
  *.py
  __pycache__/
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Introduction: index.md
  - tutorial.md
  - Shapes:
      - estimate.md
      - multivariate.md
      - reading.md
      - shape.md
      - saving.md
  - Fits:
      - pdfs.md
      - fitting.md
      - profiling.md
      - results.md
      - plots.md
      - fit.md
      - toys.md
      - decays.md
      - d0_lifetime.md
      - sin2beta.md
  - Other analyses:
      - limit.md
      - discriminant.md
      - cut.md
      - posterior.md
  - Reference:
      - methods.md
      - performance.md
      - api.md
