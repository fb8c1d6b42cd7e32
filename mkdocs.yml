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
  features: [content.code.copy, navigation.footer, navigation.sections]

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
  - Home: index.md
  - Start:
      - install.md
      - first-analysis.md
      - options.md
      - reading.md
      - worked-study.md
  - Your data:
      - input-files.md
      - brain-files.md
      - mediators.md
      - designs.md
      - large-data.md
  - Method:
      - method.md
      - conditional.md
      - Statistics, groups and draws: statistics.md
      - parcels.md
      - effects.md
      - comparators.md
  - Measurements:
      - benchmarks.md
      - benchmarks/power.md
      - benchmarks/fdr.md
      - benchmarks/size.md
      - benchmarks/speed.md
      - benchmarks/effects.md
      - paper-study.md
  - Computing:
      - sweeps.md
      - GPUs, clusters and the cache: gpu.md
  - Reference:
      - commands.md
      - api.md
      - api-reference.md
      - results.md
      - references.md
      - upgrading.md
      - architecture.md
