# The hooks use the tools of the extra [lint], so that they agree with CI. Activate that environment first.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: ruff check --fix --force-exclude
        language: system
        types: [python]
      - id: ruff-format
        name: ruff format
        entry: ruff format --force-exclude
        language: system
        types_or: [python, markdown]
      - id: lint-imports
        name: direction of imports
        entry: lint-imports
        language: system
        files: ^src/
        pass_filenames: false
