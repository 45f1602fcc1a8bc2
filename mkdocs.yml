site_name: survivpy
site_description: Capture-recapture and other multinomial models

theme:
  name: readthedocs
  highlightjs: false  # It would be fetched from another site, and does not know the job language.
  navigation_depth: 2
extra_css: [site.css]
plugins: [search]
hooks: [.ci/mkdocs_hooks.py]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Starting:
      - Tutorial: tutorial.md
      - A model by hand: by-hand.md
      - From MARK and RMark: from-mark.md
      - From SURVIV: from-surviv.md
  - Studies:
      - What all share: studies.md
      - Data files: data-files.md
      - Live recaptures (CJS): studies/cjs.md
      - Multistate: studies/multistate.md
      - Dead recoveries: studies/recoveries.md
      - Live and dead (Burnham): studies/burnham.md
      - Known fates: studies/known-fate.md
      - POPAN: studies/popan.md
      - Pradel: studies/pradel.md
      - Closed populations: studies/closed.md
      - The robust design: studies/robust-design.md
      - Nests: studies/nests.md
      - Occupancy: studies/occupancy.md
  - Analysis:
      - Individual covariates: individuals.md
      - Random effects: random-effects.md
      - Goodness of fit: goodness-of-fit.md
      - Choosing among models: choosing.md
      - Simulation: simulation.md
      - The report: report.md
      - Four published analyses: papers.md
  - Reference:
      - The job language: language.md
      - Fortran: fortran.md
      - The command line: command-line.md
      - Python: python.md
      - Python reference: api.md
      - Results: results.md
      - Warnings: warnings.md
      - The statistics: statistics.md
  - The project:
      - Performance: performance.md
      - Reliability: reliability.md
      - Architecture: architecture.md
