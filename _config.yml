title: MLMC Lab
author: the MLMC Lab contributors
copyright: "2026"

only_build_toc_files: false
exclude_patterns: [".*", "_build", "book/_tools", "**.ipynb_checkpoints"]

execute:
  execute_notebooks: cache  # mlmc_site.execution keys the cache on the package's source
  timeout: 900
  stderr_output: error  # so a Python warning in a cell fails the build

parse:
  # Only what JupyterLab renders too. For the same reason there are no TeX macros.
  myst_enable_extensions: [dollarmath]

sphinx:
  extra_extensions:
    - sphinx.ext.autodoc
    - sphinx.ext.napoleon
    - sphinx-mathjax-offline
  local_extensions:
    mlmc_site.extension: book/_tools/site
  config:
    include_patterns: ["book/*.md", "book/*.ipynb"]
    nb_execution_show_tb: true
    nb_merge_streams: true
    myst_heading_anchors: 4
    myst_dmath_double_inline: true
    autodoc_member_order: bysource
    autodoc_typehints: none  # NumPy's aliases would be spelt out in full
    napoleon_attr_annotations: false  # likewise, for the attributes of a result
    default_role: code
    html_theme_options:
      navbar_persistent: []  # a hidden second header would take over the sidebar button
      use_download_button: true
      home_page_in_toc: true
