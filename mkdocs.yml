# The manual as a site: `mkdocs serve` shows it, and `mkdocs build` writes it to site/.
site_name: napari-kspace
site_description: Open MRI k-space in napari and remove its artifacts
strict: true
use_directory_urls: false # so that the built pages open from disk too. Search needs a server.
hooks: [scripts/site_hooks.py]
watch: [README.md]

theme:
  name: readthedocs
  highlightjs: false # it is fetched from the network; Pygments colours the code instead
markdown_extensions:
  - codehilite: { guess_lang: false }

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Overview: index.md
  - Start:
      - installing.md
      - tutorial.md
      - own-scan.md
      - artifacts.md
      - correct.md
  - Corrections:
      - repair.md
      - ringing.md
      - mrdegibbs.md
      - ghosts.md
      - breathing.md
      - rigid-motion.md
      - sense.md
      - epi.md
      - radial-spiral.md
      - partial-fourier.md
      - 3d.md
  - In napari:
      - widgets.md
      - kspace.md
      - compare.md
  - Reference:
      - glossary.md
      - formats.md
      - command-line.md
      - python.md
      - simulation.md
      - papers.md
      - benchmarks.md
      - architecture.md
