# The quick half of `make lint`, with the tools that it installs in .venv.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: .venv/bin/ruff check --force-exclude
        language: system
        types_or: [python, pyi]
      - id: ruff-format
        name: ruff format
        entry: .venv/bin/ruff format --force-exclude
        language: system
        types_or: [python, pyi]
      - id: cython-lint
        name: cython-lint
        entry: .venv/bin/cython-lint
        language: system
        types: [cython]
      - id: lint-imports
        name: layers and cycles
        entry: .venv/bin/lint-imports --no-cache
        language: system
        files: ^geoscan/.*\.py$
        pass_filenames: false
