site_name: bayesres
theme: readthedocs
validation:
  anchors: warn
  omitted_files: warn
nav:
  - Choosing a model: index.md
  - Input: input.md
  - Models:
      - The default model and the benchmarks: default-model.md
      - Triangle regressions: regressions.md
      - Paid and incurred: paid-incurred.md
      - Claims: claims.md
      - Individual development: individual-development.md
      - Coverages: coverages.md
  - Results:
      - Fitting and comparing: comparison.md
      - Reserves: reserves.md
      - Margins: margins.md
      - Reports and plots: reports.md
      - Saved fits: saved-fits.md
      - Study files: studies.md
  - Validation:
      - Back-tests and many triangles: backtesting.md
      - Calibration on real run-off: calibration.md
      - Published figures: published-figures.md
      - The multi-coverage study: coverages-study.md
  - Performance: performance.md
  - Reference: reference.md
  - Architecture: architecture.md
  - Citations: citations.md
