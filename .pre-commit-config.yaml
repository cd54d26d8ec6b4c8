# The hooks call make, so that they use the same tools and settings as CI.
repos:
  - repo: local
    hooks:
      - id: lint
        name: ruff and import-linter
        entry: make lint
        language: system
        files: \.(py|md|toml)$
        pass_filenames: false
      - id: types
        name: mypy
        entry: make types
        language: system
        files: \.(py|toml)$
        pass_filenames: false
