site_name: napari-liftbreg
use_directory_urls: false  # so that the site can be read from the disk
theme:
  name: readthedocs
  highlightjs: false  # it would come from the network
  navigation_depth: 2
nav:
  - Overview: index.md
  - Tutorials:
      - Denoise a file: tutorial-microscopy.md
      - Repeat the paper's figures: tutorial-paper.md
  - Guides:
      - viewer.md
      - inspecting.md
      - denoising.md
      - movies.md
      - stereo.md
      - focus.md
      - surface.md
      - data-terms.md
      - scripting.md
      - large-data.md
      - files.md
  - Reference:
      - glossary.md
      - api.md
      - method.md
      - solver.md
      - performance.md
      - architecture.md
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - footnotes
  - toc:
      permalink: true
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            docstring_section_style: list
            show_source: false
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            separate_signature: true
            members_order: source
            filters: ["!^_"]
