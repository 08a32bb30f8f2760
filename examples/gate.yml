name: @NAME@
on: [push, pull_request]
permissions:
  contents: read
jobs:
  conformance:
    runs-on: ubuntu-latest
    defaults:
      run:
        working-directory: @FOLDER@
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v6
        with:
          python-version: "3.12"
      - name: Install poisson64
        env:
          # Anything that pip can install from, such as git+https://...@COMMIT.
          SOURCE: @SOURCE@
        run: |
          python -m venv .poisson64  # Apart, so that the project's own pins cannot touch it.
          .poisson64/bin/pip install "${SOURCE:?write in this workflow where pip gets poisson64}"
      - name: Install the port
        run: |
          @INSTALL@
      - name: Check the port
        run: |
          @CHECK@ --report=poisson64.md --report=poisson64.html
      - if: always()
        run: test ! -f poisson64.md || cat poisson64.md >> "$GITHUB_STEP_SUMMARY"
      - if: always()
        uses: actions/upload-artifact@v7
        with:
          name: poisson64-report
          path: @REPORT@
