title: Sensing and Communicating with One Beamformer
author: The isaclib contributors
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [.venv, .pytest_cache, _build, build, dist, docs, node_modules, "**.ipynb_checkpoints"]

# The one repository setting. Give the address of the book's GitHub repository to get the
# repository and Binder buttons; see docs/site.md.
repository:
  url: ""
  branch: main

execute:
  execute_notebooks: cache  # which _ext/execution.py empties and fills in every build
  timeout: 600
  stderr_output: warn

parse:
  myst_enable_extensions: [colon_fence, dollarmath]

sphinx:
  recursive_update: true
  extra_extensions:
    - sphinx-mathjax-offline
    - sphinx_reredirects
    - sphinx.ext.autodoc
    - sphinx.ext.napoleon
  local_extensions:
    book_site: _ext
    execution: _ext
    live_cells: _ext
    numbering: _ext
  config:
    language: en
    # Pyodide's distribution, from which a reader may fetch Matplotlib and SciPy; see docs/live.md.
    live_packages_url: https://cdn.jsdelivr.net/pyodide/v{version}/full/
    redirects:  # the first edition's addresses; a redirect keeps the anchor
      chapters/13_certificates: 19_certificates.html
      chapters/14_own_channels: 16_own_channels.html
      chapters/15_playground: playground.html
      chapters/16_specification: 14_specification.html
      chapters/17_own_model: 13_own_model.html
    myst_heading_anchors: 3
    math_numfig: false  # _ext/numbering.py numbers the equations
    nb_execution_raise_on_error: true
    nb_execution_show_tb: true
    nb_merge_streams: true
    nb_ipywidgets_js: {}
    nb_mime_priority_overrides: [[html, application/vnd.jupyter.widget-view+json, null]]
    autodoc_member_order: bysource
    autodoc_typehints: none
    autodoc_preserve_defaults: true
    napoleon_google_docstring: false
    # These four keep the types in a docstring as text, so that none is a reference to resolve.
    napoleon_use_param: false
    napoleon_use_keyword: false
    napoleon_use_rtype: false
    napoleon_custom_sections: [[Attributes, params_style]]
    default_role: literal
    html_context: {default_mode: auto}  # without this the theme logs an error on a first visit
    html_theme_options:
      home_page_in_toc: true
      navbar_persistent: []  # without this the sidebar button does nothing
