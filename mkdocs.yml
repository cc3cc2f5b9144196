site_name: metasense_jax
site_description: Mobile sensing in JAX that adapts to each new person.
use_directory_urls: false  # So that site/index.html opens from the disk.
exclude_docs: "*.py"
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
hooks: [docs/building.py]
markdown_extensions: [tables, pymdownx.superfences, pymdownx.highlight, toc]
validation:
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/building.py:Fences]
            docstring_options: {warnings: false}
            docstring_section_style: list
            heading_level: 3
            inherited_members: [push, finish]
            members_order: source
            separate_signature: true
            show_root_heading: true
            show_root_full_path: false
            show_signature_annotations: true
nav:
  - index.md
  - Using it:
      - teach.md
      - counting.md
      - model_care.md
      - data.md
      - methods.md
      - uncertainty.md
      - adaptation.md
      - everyday.md
      - sensors.md
      - cohort.md
      - live.md
      - export.md
      - app.md
      - api.md
      - scale.md
  - Research:
      - studies.md
      - own_method.md
      - meta_learning.md
      - benchmarks.md
      - counting_benchmarks.md
      - everyday_benchmarks.md
      - encoder.md
      - metasense.md
      - speech.md
      - deepsense.md
      - car.md
      - autoencoder.md
      - cruft.md
      - armtroi.md
      - arm_gestures.md
  - Reference:
      - glossary.md
      - reference/metasense_jax.md
      - reference/meta.md
      - reference/losses.md
      - reference/features.md
      - reference/models.md
      - reference/uncertainty.md
      - reference/sequences.md
      - reference/cycles.md
      - reference/rotations.md
  - Inside:
      - architecture.md
      - formats.md
      - data/README.md
      - BUILD_NOTES.md
      - CHANGELOG.md
