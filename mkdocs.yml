# `mkdocs serve` shows the manual, and `mkdocs build` writes it to build/site. Both need the `docs` extra.
site_name: ddreach
site_description: Data-driven reachability analysis, from noisy logs to a safety verdict
site_dir: build/site
use_directory_urls: false
exclude_docs: "*.py*"

strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # The pages load nothing from the network.
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search:
      separator: '[\s\-.,:()=`"]+'  # So that `reach` finds `dd.reach(`.
  - mkdocstrings:
      handlers:
        python:
          # The sources are read, not imported. So `ddreach_adapters` goes by its folder's name.
          paths: [.]
          options:
            allow_inspection: false
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: {warn_missing_types: false}
            extensions: [docs/fence_examples.py]
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
