site_name: scanfem
strict: true
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
markdown_extensions:
  - pymdownx.snippets:
      check_paths: true
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_source: false
            show_root_toc_entry: false
            show_if_no_docstring: false
            filters: ["!^_"]
nav:
  - Tutorial: index.md
  - How to:
      - bone_test.md
      - strength.md
      - vertebra.md
      - femur.md
      - shaft.md
      - preparation.md
      - morphometry.md
      - tensor.md
      - pores.md
      - plane.md
      - structures.md
      - own_loads.md
      - materials.md
      - accuracy.md
      - viewer.md
      - batch.md
      - mpi.md
      - problems.md
  - Gallery: pipelines.md
  - Evidence:
      - method.md
      - error_estimate.md
      - verification.md
      - performance.md
  - Look up:
      - reference.md
      - formats.md
      - results.md
      - api.md
      - glossary.md
      - coming_from.md
  - contributing.md
