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
@SETUP@
      - name: Install poisson64
        env:
          # A URL or a path that pip can install from, such as git+https://...@COMMIT.
          SOURCE: @SOURCE@
        run: |
          python -m venv .poisson64  # Apart, so that the project's own pins cannot touch it.
          .poisson64/bin/pip install "${SOURCE:?write in this workflow where pip gets poisson64}"
@OLDER@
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
