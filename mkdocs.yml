site_name: crejax
site_description: Which input's uncertainty is worth reducing?
site_dir: build/site
# Plain .html addresses let the built site be opened from the disk, without a server.
use_directory_urls: false

theme:
  name: readthedocs
  highlightjs: false  # Pygments colours the code at build time instead.
  navigation_depth: 3
extra_css: [site/style.css]

nav:
  - Home: index.md
  - Guides:
      - Tutorial: tutorial.md
      - Reading the numbers: numbers.md
      - Files: files.md
      - Models: models.md
      - Running a simulator: running.md
      - Planning: planning.md
      - Plots and reports: plots.md
      - Inside JAX: jax.md
  - Reference:
      - Command line: cli.md
      - API: api.md
  - Background:
      - Method: method.md
      - The paper: paper.md
      - Benchmarks: benchmarks.md
      - Architecture: architecture.md

# With --strict, each of these warnings fails the build.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

hooks: [docs/site/hooks.py]
exclude_docs: |
  /site/*
  !/site/style.css
watch: [README.md, crejax, examples]

markdown_extensions:
  - pymdownx.highlight:
      noclasses: true
  - pymdownx.superfences
  - toc:
      permalink: "#"

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/site/docstrings.py]
            docstring_style: google
            docstring_section_style: list
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            line_length: 80
            members_order: source
            inherited_members: true
            merge_init_into_class: true
            filters: ["!^_", "^__call__$"]
