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
            members_order: source
            group_by_category: false
            merge_init_into_class: true
            separate_signature: true
            line_length: 100
            docstring_section_style: list
            filters: ["!^_"]
exclude_docs: |
  hooks.py
  __pycache__/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Getting started:
      - index.md
      - ideas.md
  - Tutorials:
      - The Boat Race: tutorials/boat_race.md
      - Weekly counts: tutorials/weekly_counts.md
      - An epidemic: tutorials/districts.md
      - A disease map: tutorials/glasgow.md
      - An intervention: tutorials/intervention.md
      - Excess deaths: tutorials/excess_deaths.md
      - Weekly alarms: tutorials/alarms.md
      - Late reports: tutorials/nowcast.md
      - A panel: tutorials/panel.md
      - Many zeros: tutorials/many_zeros.md
      - Ordered answers: tutorials/ordered_answers.md
      - Hourly ozone: tutorials/hourly_ozone.md
      - Temperature and deaths: tutorials/temperature.md
      - tutorials/extending_pymc.md
  - How-to guides:
      - data.md
      - time.md
      - choosing.md
      - smooths.md
      - maps.md
      - checks.md
      - judging.md
      - contrasts.md
      - forecasts.md
      - automatic.md
      - expected.md
      - nowcasts.md
      - updating.md
      - many.md
      - saving.md
      - report.md
      - from_lme4.md
      - from_brms.md
      - from_r_glarma.md
      - from_hhh4.md
      - from_epinowcast.md
      - troubleshooting.md
  - Reference:
      - models.md
      - formulas.md
      - dynamic.md
      - crossed.md
      - epidemics.md
      - priors.md
      - posterior.md
      - approximation.md
      - maximum_likelihood.md
      - api.md
      - command.md
      - limits.md
      - glossary.md
      - citing.md
      - changelog.md
  - Evidence and internals:
      - papers.md
      - forecast_scores.md
      - calibration.md
      - validation.md
      - benchmarks.md
      - contributing.md
      - architecture.md
