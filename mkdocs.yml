site_name: bayesres
theme: readthedocs
validation:
  anchors: warn
  omitted_files: warn
hooks:
  - scripts/api_reference.py
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            # Types are in the signatures, and a dataclass's docstring lists its fields.
            docstring_options: {warnings: false}
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            unwrap_annotated: true
nav:
  - Choosing a model: index.md
  - A year-end valuation: tutorial.md
  - How to:
      - Reading files: input.md
      - Fitting and comparing: comparison.md
      - Reserves: reserves.md
      - Judgement: judgement.md
      - Margins: margins.md
      - The plausibility review: review.md
      - Companies and movements: company.md
      - Back-tests and many triangles: backtesting.md
      - Reports and plots: reports.md
      - Folders and audit: folders.md
      - Models in PyMC: extending.md
  - Models:
      - The default model and the benchmarks: default-model.md
      - Chain ladder and Bornhuetter-Ferguson: chain-ladder.md
      - Triangle regressions: regressions.md
      - Paid and incurred: paid-incurred.md
      - Claims: claims.md
      - Individual development: individual-development.md
      - Coverages: coverages.md
  - Validation:
      - Calibration on real run-off: calibration.md
      - Published figures: published-figures.md
      - Performance: performance.md
  - Reference:
      - Commands, limits and JSON: reference.md
      - Study files: studies.md
      - Saved fits: saved-fits.md
      - Python reference: api.md
      - Architecture: architecture.md
      - Citations: citations.md
