site_name: gkms_jax
site_description: Mediator selection with false discovery rate control
strict: true
use_directory_urls: false # so that the site opens from a folder, with no server

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer]

extra_css: [site.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            # Methods that only the package itself calls are not promised.
            filters: ["!^_", "!^(adjacency|choose|filled|law|whiten|whitened|with_pairs)$"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            show_bases: false
            docstring_section_style: list

nav:
  - Install and first analysis: index.md
  - options.md
  - worked-study.md
  - results.md
  - effects.md
  - input-files.md
  - brain-files.md
  - designs.md
  - large-data.md
  - method.md
  - statistics.md
  - comparators.md
  - benchmarks.md
  - sweeps.md
  - gpu.md
  - commands.md
  - api.md
  - references.md
  - upgrading.md
  - architecture.md
