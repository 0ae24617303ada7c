name: macroblock
description: Verify video streams, or benchmark and gate an encoder, and write the job summary.

inputs:
  command:
    description: Either verify or bench.
    required: true
  arguments:
    description: The command's arguments, quoted as for a shell. They may span lines. No shell reads them.
    default: ""
  working-directory:
    description: The folder to run in.
    default: "."
  package:
    description: What pip installs, such as a wheel. By default this action's own source is built.
    default: ""

outputs:
  exit-code:
    description: 0 for success, 1 for a failed check, and 2 if something could not be checked.
    value: ${{ steps.run.outputs.exit-code }}
  reports:
    description: The folder with junit.xml and summary.md, and for bench with bench.json and bench.html.
    value: ${{ steps.run.outputs.reports }}

runs:
  using: composite
  steps:
    - id: python
      uses: actions/setup-python@v5
      with:
        python-version: "3.12"
        update-environment: false
    - name: Install macroblock
      shell: bash
      working-directory: ${{ inputs.working-directory }}
      env:
        PYTHON: ${{ steps.python.outputs.python-path }}
        PACKAGE: ${{ inputs.package }}
      run: |
        # A second use in one job finds it installed.
        if [ ! -f "$RUNNER_TEMP/macroblock/installed" ]; then
          "$PYTHON" -m venv "$RUNNER_TEMP/macroblock"
          if [ -z "$PACKAGE" ]; then
            rustup toolchain install stable --profile minimal --no-self-update
            export RUSTUP_TOOLCHAIN=stable
          fi
          "$RUNNER_TEMP/macroblock/bin/pip" install --quiet "${PACKAGE:-$GITHUB_ACTION_PATH}" matplotlib
          touch "$RUNNER_TEMP/macroblock/installed"
        fi
    - id: run
      name: Run macroblock
      shell: bash
      working-directory: ${{ inputs.working-directory }}
      env:
        MACROBLOCK_COMMAND: ${{ inputs.command }}
        MACROBLOCK_ARGUMENTS: ${{ inputs.arguments }}
      run: '"$RUNNER_TEMP/macroblock/bin/python" "$GITHUB_ACTION_PATH/scripts/github_action.py"'
