site_name: hcbnumba
site_dir: build/site
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
nav:
  - index.md
  - Tutorials: [tutorials/paper.md, tutorials/crystal.md, tutorials/couplings.md]
  - Guide:
      [conventions.md, crystals.md, spectra.md, thermodynamics.md, neutrons.md, measurements.md, fitting.md, files.md]
  - Background: [accuracy.md, gallery.md, theory.md, performance.md]
  - Programming: [reference.md, embedding.md, code-map.md]
markdown_extensions:
  - tables
  - toc: { permalink: true }
  - pymdownx.superfences
  - pymdownx.arithmatex: { generic: true }
extra_javascript:
  - https://cdn.jsdelivr.net/npm/mathjax@3/es5/tex-mml-chtml.js
validation:
  links: { anchors: warn }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., kernels]
          options:
            docstring_style: numpy
            docstring_options: { warnings: false }
            docstring_section_style: list
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_bases: false
            show_source: false
            show_signature: true
            separate_signature: true
            merge_init_into_class: true
