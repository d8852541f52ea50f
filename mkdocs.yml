site_name: kaburi
site_description: Bayesian reliability of concrete structures, on PyMC
use_directory_urls: false

theme:
  name: material
  font: false # the site loads nothing from the network; its equations are Unicode, with sub- and superscripts
  palette: { primary: blue grey }
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]

extra_css: [tables.css]

hooks: [tools/site_hooks.py]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.typing]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: { warnings: false }
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            merge_init_into_class: true

markdown_extensions:
  - attr_list
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

not_in_nav: notebooks/*

nav:
  - Home: index.md
  - Two ways in:
      - For a researcher: pymc.md
      - For an engineer: tutorial.md
      - Notebooks: notebooks/index.md
  - How to:
      - Extend a model: extending.md
      - Test an answer: trust.md
      - Use surveys and maps: surveys.md
      - Choose a treatment: treatments.md
      - Rate a member: rating.md
      - Rank many structures: portfolios.md
      - Forecast a stock: forecasts.md
      - Plan a programme of works: programmes.md
      - Add a model: adding-a-model.md
      - Upgrade: upgrading.md
  - Models:
      - Chloride: models/chloride.md
      - Carbonation: models/carbonation.md
      - Laws of the codes: models/laws.md
      - Beam: models/beam.md
      - Beam through time: models/beam-in-time.md
      - Girder: models/girder.md
      - Girder through time: models/girder-in-time.md
      - Multistate: models/multistate.md
  - Reference:
      - Study files and results: study-file.md
      - Data formats: data-formats.md
      - Verdicts: verdicts.md
      - Targets: targets.md
      - Methods: methods.md
      - API: api.md
      - Validation: validation.md
      - Benchmarks: benchmarks.md
      - Architecture: architecture.md
      - Glossary: glossary.md
