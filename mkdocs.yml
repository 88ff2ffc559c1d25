site_name: koopstream
strict: true
use_directory_urls: false
exclude_docs: "*.py"
extra_css: [site.css]
hooks: [docs/hooks.py]

theme:
  name: readthedocs
  highlightjs: false # It would be loaded from the network.
  navigation_depth: 3

markdown_extensions:
  - pymdownx.highlight: { noclasses: true }
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_options: { warnings: false, returns_multiple_items: false, returns_named_value: false }
            filters: ["!^_"]
            heading_level: 3
            inherited_members: [n_features, feature_names, dt]
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
