site_name: bayes-panels
site_description: Regression for dependent counts, binary outcomes and categories in time series and panels
site_dir: build/site
use_directory_urls: false  # so that the built site also opens from disk
strict: true

theme:
  name: readthedocs
  highlightjs: false  # it would load from the network
  navigation_depth: 2
extra_css: [site.css]
hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Start:
      - index.md
      - choosing.md
  - Models:
      - models.md
      - formulas.md
      - dynamic.md
      - crossed.md
      - priors.md
      - time.md
  - Fitting:
      - data.md
      - posterior.md
      - maximum_likelihood.md
      - many.md
  - Results:
      - checks.md
      - judging.md
      - contrasts.md
      - forecasts.md
      - updating.md
      - saving.md
      - report.md
  - Reference:
      - api.md
      - command.md
      - from_r_glarma.md
      - limits.md
      - architecture.md
  - Evidence:
      - papers.md
      - calibration.md
      - validation.md
      - benchmarks.md
